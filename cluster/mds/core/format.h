/* The items in which a filesystem is kept. docs/internals/format.md lists them. */
#pragma once

#include "common/fold.h"
#include "store/format.h"

/* Beside each kind: its key's (object, offset), and its value. */
enum {
    /* In the catalog. */
    KIND_SUPERBLOCK = 16, /* (0, 0): superblock */
    KIND_FOLDING = 17,    /* (0, index): fold_rule[] */
    KIND_SESSION = 18,    /* (0, head): session_record */
    KIND_REPLY = 19,      /* (0, head * WIRE_SLOTS + slot): reply_record */
    KIND_SHARE = 20,      /* (0, share): share_record */
    KIND_JOB = 21,        /* (0, job): job_record */
    KIND_PIN = 22,        /* (inode, address ^ share): pin_record */
    KIND_DAMAGE = 23,     /* (share, a hash of the place): damage_record */
    KIND_QUOTA = 24,      /* (share, account): quota_record */
    KIND_ARCHIVE = 25,    /* (0, 0): an archive_kind in one byte, and a path with its NUL */
    KIND_LOG = 26,        /* (0, head): log_record; format 2 */
    KIND_LOG_BLOCKS =
        27, /* (0, head): the log's blocks in its chunk, 16 bits each: the seal, then the ring */
    KIND_RECEIPT =
        28, /* (0, client, session and serial, as receipts.c packs them): receipt_record; format 2 */
    KIND_LOCK_CLOCK = 29, /* (0, 0): lock_clock_record; this and the next two in format 2 */
    KIND_REPLICA = 30,    /* (share, 0): replica_record */
    KIND_ACCESS = 31,     /* (share, 8 * ~serial + part): access_record, the newest first */
    /* In the tree of a share or a snapshot, which has its number. */
    KIND_INODE = 32,     /* (inode, 0): inode_record */
    KIND_NAME = 33,      /* (directory, hash << COLLISION_BITS | collision): name_record */
    KIND_INLINE = 34,    /* (inode, 0): block 0, without its trailing zeros */
    KIND_BLOB = 35,      /* (blob, 0): blob_record */
    KIND_BLOB_PART = 36, /* (blob, index): ITEM_MAX bytes of it, or the rest */
    KIND_USAGE = 37,     /* (0, account): usage_record */
    KIND_ORPHAN = 38,    /* (0, inode): nothing */
    KIND_TRASH = 39,     /* (0, ~ when it was deleted): trash_record, so the newest comes first */
    /* Only in format 2. */
    KIND_DIRECTORY_QUOTA = 40, /* (0, id): directory_quota_record */
    KIND_UNCOUNTED = 41,       /* (0, directory): the cookie up to which its entries have its quota */
};

enum { COLLISION_BITS = 8 };

/* A name ends its item, in a directory and in the trash. Format 2 has room for so many bytes, of which
 * WIRE_NAME_MAX are used: a longer name is kept with its file. */
enum { STORED_NAME_MAX = 1023 };

/* A blob's id is a hash of its bytes, with this bit, which no inode has. */
#define BLOB_BIT (UINT64_C(1) << 63)

struct superblock {
    uint64_t next_inode;
    uint64_t last_share;
    uint8_t hash_key[HASH_KEY_BYTES];
};

struct session_record {
    uint64_t life;
    uint64_t hello; /* the serial of the latest that any server accepted */
    uint64_t evicted;
};

/* A head's open log. It belongs to the life that has the session. */
struct log_record {
    uint64_t id;
    uint64_t applied; /* the trees hold its entries up to this one */
    uint32_t chunk;
    uint32_t sealed; /* not 0: the head's eviction has begun */
};

struct time_record {
    int64_t seconds;
    uint32_t nanoseconds;
} __attribute__((packed));

struct inode_record {
    uint64_t generation;
    uint64_t size;
    uint64_t blocks;
    uint64_t archived_blocks; /* what it had when it went offline */
    uint64_t change;
    uint64_t verifier;
    uint64_t device;
    uint64_t parent;
    uint64_t cookie; /* of its latest name, in `parent`; or the key of its place in the trash */
    uint64_t acl;
    uint64_t xattrs;
    uint64_t target;
    uint64_t streams; /* the directory of its named streams, or 0 */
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
    uint32_t quota; /* the id of a directory quota. Without one the record ends before it, as in format 1 */
    uint32_t unused;
};

static inline size_t inode_record_size(const struct inode_record *record)
{
    return record->quota ? sizeof *record : offsetof(struct inode_record, quota);
}

/* The first answer to the latest request in a slot. */
struct reply_record {
    uint64_t life;
    uint64_t request;
    uint64_t number;
    uint64_t share;
    uint64_t inode; /* of the subject; 0: none */
    struct inode_record subject;
};

struct receipt_record {
    uint64_t session;
    uint64_t change;
    uint32_t request;
    uint32_t written; /* in seconds from 1970, modulo 2^32 */
};

enum {
    SHARE_DELETED = 1,  /* its items wait to be freed */
    SHARE_LIMITED = 2,  /* it has quotas in the catalog */
    SHARE_HIDDEN = 4,   /* a snapshot that one request has taken for itself */
    SHARE_MIXED = 8,    /* its snapshots may have blocks with other copies than it asks for */
    SHARE_REPLICA = 16, /* it is read-only, and has a replica_record */
    SHARE_STAGING = 32, /* a nameless tree, in which a replica's next state is built */
};

/* Of a share or a snapshot. Times count nanoseconds from 1970. */
struct share_record {
    uint32_t flags;
    uint32_t copies; /* 0: the volume's */
    uint64_t created;
    union {
        uint64_t last_snapshot;
        uint64_t replica; /* of a staging tree: the share that it is for */
    };
    uint64_t snapshots_changed;
    union {
        uint64_t undelete_seconds;
        uint64_t locked_until; /* of a snapshot, by the lock clock */
    };
    char name[256];
};

/* In nanoseconds for which servers have run. */
struct lock_clock_record {
    uint64_t now;
    uint64_t last_lock_ends;
};

enum replica_state {
    REPLICA_EMPTY,    /* nothing has arrived, and it has held nothing */
    REPLICA_FREEZING, /* what it holds has yet to be kept as a snapshot */
    REPLICA_DIVERGED, /* that is done, and it still serves the same */
    REPLICA_FOLLOWING
};

enum { REPLICA_GOAL_BYTES = 64 };

struct replica_record {
    uint64_t state;
    uint64_t as_of; /* when the source last held what it holds, in seconds from 1970 */
    /* Of a transfer that is under way. */
    uint64_t staging; /* 0: there is none */
    uint64_t base;    /* the snapshot that it began from; or 0 */
    uint64_t goal_as_of;
    uint64_t place[3];
    char goal[REPLICA_GOAL_BYTES]; /* the name of the source's snapshot */
};

/* The client, the path and a new path follow, each with its NUL. */
struct access_record {
    uint64_t time;
    uint32_t uid;
    uint8_t deed; /* a wire_deed */
} __attribute__((packed));

enum { PIN_RANGES = 1, PIN_OF_HANDLE = 2, PIN_DELEGATED = 4 };

struct pin_record {
    uint64_t client;
    uint64_t share;
    uint32_t locks; /* PIN_* */
    uint32_t deny;  /* of a persistent handle, with what would break its lease */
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

/* An account is its kind, shifted up by 32 bits, and a uid, a gid or the id of a directory quota. */
enum account_kind {
    ACCOUNT_SHARE,
    ACCOUNT_USER,
    ACCOUNT_GROUP,
    ACCOUNT_TRASH,
    ACCOUNT_EACH_USER, /* only limits; format 2. Their `over_since` is when the soft one was set */
    ACCOUNT_DIRECTORY, /* this and the next are in no key: both are parts of a directory_quota_record */
    ACCOUNT_EACH_SUBDIRECTORY
};

struct usage_record {
    uint64_t blocks;
    uint64_t files;
};

/* Of bytes or of files. A limit of 0 is none. */
struct quota_limit {
    uint64_t hard;
    uint64_t soft;
    uint64_t over_since; /* the soft one; or 0 */
};

struct quota_record {
    struct quota_limit bytes;
    struct quota_limit files;
    uint64_t grace_seconds;
};

struct directory_quota_record {
    uint64_t directory;        /* 0: it is retired, and stays only while files are charged to it */
    uint32_t parent;           /* the quota that it lies in; or 0 */
    uint32_t height;           /* the most levels of quotas that there have been in it */
    struct usage_record usage; /* with that of those quotas */
    struct quota_record limits;
    struct quota_record defaults; /* for each new subdirectory */
};

enum archive_kind { ARCHIVE_DIRECTORY, ARCHIVE_PROGRAM };

enum job_kind {
    JOB_REBUILD,
    JOB_DRAIN,
    JOB_REBALANCE,
    JOB_SET_COPIES,
    JOB_SCRUB,
    JOB_REWRITE,
    JOB_TIER,
    JOB_CHECK,   /* stored as a scrub with its last argument set, which is how the first release runs it */
    JOB_CONVERT, /* format 2 */
    JOB_KINDS
};
enum job_state { JOB_RUNNING, JOB_PAUSED, JOB_DONE, JOB_FAILED, JOB_CANCELLED };
enum { JOB_ARGUMENTS = 6 };

/* What `arguments` and `place` mean is for its kind to say. */
struct job_record {
    uint32_t kind;
    uint32_t state;
    uint64_t started;
    uint64_t ended; /* 0: there is work left, if only to undo some */
    uint64_t bytes_done;
    uint64_t bytes_total;
    uint64_t found;
    uint64_t repaired;
    uint64_t arguments[JOB_ARGUMENTS];
    struct job_place {
        uint64_t phase;
        uint64_t tree;
        struct key key;
    } __attribute__((packed)) place;
    char subject[263];
    char problem[256];
};

/* Blocks of a file that are good on no copy. */
struct damage_record {
    uint64_t share; /* or one of its snapshots */
    uint64_t inode;
    uint64_t first;
    uint64_t count;
    struct block_address address; /* of the first */
    uint64_t found;
};

struct trash_record {
    uint64_t inode;
    uint32_t deleted_by;
    char name[256]; /* the item ends with its NUL */
} __attribute__((packed));

static_assert(sizeof(struct superblock) == 32, "superblock");
static_assert(sizeof(struct log_record) == 24, "log_record");
static_assert(sizeof(struct inode_record) == 184, "inode_record");
static_assert(offsetof(struct inode_record, quota) == 176, "inode_record of format 1");
static_assert(sizeof(struct reply_record) == 224, "reply_record");
static_assert(sizeof(struct receipt_record) == 24, "receipt_record");
static_assert(sizeof(struct share_record) == 296, "share_record");
static_assert(sizeof(struct lock_clock_record) == 16, "lock_clock_record");
static_assert(sizeof(struct replica_record) == 128, "replica_record");
static_assert(sizeof(struct access_record) == 13, "access_record");
static_assert(sizeof(struct pin_record) == 24, "pin_record");
static_assert(sizeof(struct name_record) == 9, "name_record");
static_assert(sizeof(struct trash_record) == 268, "trash_record");
static_assert(offsetof(struct trash_record, name) + STORED_NAME_MAX < ITEM_MAX, "names");
static_assert(sizeof(struct job_record) == 656, "job_record");
static_assert(sizeof(struct damage_record) == 48, "damage_record");
static_assert(sizeof(struct quota_record) == 56, "quota_record");
static_assert(sizeof(struct directory_quota_record) == 144, "directory_quota_record");

#define SUPERBLOCK_KEY ((struct key){0, KIND_SUPERBLOCK, 0})
