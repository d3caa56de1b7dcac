/* The items in which a filesystem is kept. docs/format.md lists them. */
#pragma once

#include "store/format.h"

/* Beside each kind: its key's (object, offset), and its value. */
enum {
    /* In the catalog. */
    KIND_SUPERBLOCK = 16, /* (0, 0): superblock */
    KIND_FOLDING = 17,    /* (0, index): fold_rule[] */
    KIND_SESSION = 18,    /* (0, head): session_record */
    KIND_REPLY = 19,      /* (0, head * WIRE_SLOTS + slot): reply_record */
    KIND_SHARE = 20,      /* (0, share): share_record */
    KIND_ORPHAN = 21,     /* (0, inode): its share, a uint64_t */
    KIND_PIN = 22,        /* (inode, address): pin_record */

    /* In a share's tree, which has the share's number, as its root directory has. */
    KIND_INODE = 32,     /* (inode, 0): inode_record */
    KIND_NAME = 33,      /* (directory, hash << COLLISION_BITS | collision): name_record */
    KIND_INLINE = 34,    /* (inode, 0): block 0, without its trailing zeros */
    KIND_BLOB = 35,      /* (blob, 0): blob_record */
    KIND_BLOB_PART = 36, /* (blob, index): ITEM_MAX bytes of it, or the rest */
    KIND_QUOTA = 37,     /* reserved */
};

enum { COLLISION_BITS = 8, FOLDED_MAX = 4, HASH_KEY_BYTES = 16 };

/* A blob's id is a hash of its bytes, with this bit, which no inode has. */
#define BLOB_BIT (UINT64_C(1) << 63)

struct superblock {
    uint64_t next_inode;
    uint64_t inode_count;
    uint8_t hash_key[HASH_KEY_BYTES];
};

/* Ordered by `point`. A code point without a rule stands for itself, in combining class 0. */
struct fold_rule {
    uint32_t point;
    uint32_t combining_class;
    uint32_t folded[FOLDED_MAX]; /* ends at the first 0 */
};

struct session_record {
    uint64_t life;
    uint64_t hello; /* the serial of the latest that any server accepted */
    uint64_t evicted;
};

struct time_record {
    int64_t seconds;
    uint32_t nanoseconds;
} __attribute__((packed));

struct inode_record {
    uint64_t generation;
    uint64_t size;
    uint64_t blocks;
    uint64_t change;
    uint64_t verifier;
    uint64_t device;
    uint64_t parent;
    uint64_t acl;
    uint64_t xattrs;
    uint64_t target;
    uint64_t streams; /* reserved: the directory of its named streams */
    uint32_t mode;
    uint32_t links;
    uint32_t uid;
    uint32_t gid;
    uint32_t dos_attributes;
    uint32_t flags;
    struct time_record accessed;
    struct time_record modified;
    struct time_record changed;
    struct time_record born;
};

/* The first answer to the latest request in a slot. */
struct reply_record {
    uint64_t life;
    uint64_t request;
    uint64_t number;
    uint64_t share;
    uint64_t inode; /* of the subject; 0: none */
    struct inode_record subject;
};

struct share_record {
    uint64_t deleted; /* its items wait to be freed */
    uint64_t origin;  /* reserved: the share of which it is a snapshot or a clone */
    char name[256];
};

struct pin_record {
    uint64_t client;
    uint64_t share;
    uint32_t locks; /* not 0: it stands for byte-range locks */
    uint32_t deny;
};

/* The name's bytes follow, to the end of the item. */
struct name_record {
    uint64_t inode;
    uint8_t type; /* the S_IFMT bits, shifted down */
} __attribute__((packed));

struct blob_record {
    uint64_t references;
    uint64_t size;
};

static_assert(sizeof(struct superblock) == 32, "superblock");
static_assert(sizeof(struct fold_rule) == 24, "fold_rule");
static_assert(sizeof(struct inode_record) == 160, "inode_record");
static_assert(sizeof(struct reply_record) == 200, "reply_record");
static_assert(sizeof(struct share_record) == 272, "share_record");
static_assert(sizeof(struct pin_record) == 24, "pin_record");
static_assert(sizeof(struct name_record) == 9, "name_record");

#define SUPERBLOCK_KEY ((struct key){0, KIND_SUPERBLOCK, 0})
