/* How a volume lies on its disks. docs/internals/format.md draws it. Numbers are little-endian. */
#pragma once

#include <assert.h>

#include "base/checksum.h"
#include "base/ids.h"
#include "base/macros.h"

static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "structures go to disk as they are in memory");

enum {
    FORMAT_VERSION = 1, /* of block headers. Format 2 is a feature, which earlier releases know to refuse */
    VOLUME_NAME_MAX = 63,
    DISK_MAX = 256,
    AREAS_MAX = 2,         /* control areas on one disk */
    MIRROR_COPIES_MAX = 3, /* that an administrator may ask for */
    GROUP_DATA_MAX = 16,
    GROUP_PARITY_MAX = 3,
    MEMBERS_MAX = GROUP_DATA_MAX + GROUP_PARITY_MAX,
    COPIES_MAX = GROUP_PARITY_MAX + 1,
    COLUMNS = 4,                          /* a chunk is striped over this many slabs, for each copy */
    STRIPE_ROWS = 8,                      /* stripe units in a slab */
    STRIPE_UNITS = COLUMNS * STRIPE_ROWS, /* in a chunk */
    SLAB_BITS = 24,
    CHUNK_BLOCKS_MAX = 8192,
    CONTROL_COPIES_MAX = 4, /* with one that may be on its way to another disk */
    DOMAIN_NAME_MAX = 35,
};

#define LABEL_OFFSETS \
    {                 \
        0, 512 * KIB  \
    }
#define PROBE_OFFSET (28 * KIB)
#define TIE_BREAK_OFFSET MIB
#define CONTROL_OFFSET (2 * MIB)

enum block_kind {
    BLOCK_LABEL = 1,
    BLOCK_CLAIM,
    BLOCK_OPEN,
    BLOCK_SEAL,
    BLOCK_ROOT,
    BLOCK_BATCH,
    BLOCK_NODE,
    BLOCK_DISK_TABLE,
    BLOCK_LOG_OPEN,
    BLOCK_LOG,
};

/* Begins every piece of metadata: what it is, and where it belongs. */
struct block_header {
    uint64_t checksum; /* of the `size` bytes from here, but for this field */
    char magic[4];
    uint16_t version;
    uint16_t kind;
    uint64_t filesystem;
    uint64_t address; /* in the terms of its kind */
    uint64_t epoch;   /* of the metadata server that wrote it */
    uint32_t size;
    uint32_t unused;
};

enum {
    LABEL_FORMAT_2 = 1, /* required; it follows the root's FEATURE_FORMAT_2 */
    LABEL_FEATURES_KNOWN = LABEL_FORMAT_2,
};

/* What a volume fixes at its birth. */
struct geometry {
    uint32_t chunk_blocks;
    /* These two alone may change later. A program that does not know a required feature leaves the disks
     * alone. */
    uint16_t required_features;
    uint16_t optional_features;
    uint64_t root_bytes;
    uint64_t journal_bytes; /* of each head's ring */
};

/* Its address is the disk's id. A copy of the disk table follows, in the next block. */
struct label {
    struct block_header header;
    struct geometry geometry;
    char name[VOLUME_NAME_MAX + 1];
};

enum disk_state {
    DISK_NONE,    /* the place is free */
    DISK_CURRENT, /* every head writes to it */
    DISK_DROPPED, /* nobody uses it */
};

enum draining {
    DRAINING_NOT,
    DRAINING,
    DRAINING_LOST, /* an administrator has given up what only this disk holds */
};

struct disk_entry {
    uint64_t id;
    uint64_t slabs_offset;
    uint32_t slab_count;
    uint32_t suspects; /* a bit for each head that may have had a write in flight when it was dropped */
    uint8_t state;
    uint8_t areas; /* control areas that it has room for */
    uint8_t draining;
    uint8_t unhealed;                 /* chunks may lack copies, since it was dropped */
    char domain[DOMAIN_NAME_MAX + 1]; /* disks that fail together have the same; empty: it has its own */
};

enum control_state {
    COPY_NONE,
    COPY_JOINING, /* it is written, and its seal is read; but it has no root yet */
    COPY_WHOLE,
};

struct control_copy {
    uint16_t disk;
    uint8_t area;
    uint8_t state;
};

enum { STRIPED, CONCATENATED /* data fills one disk after another */ };

/* The disks of a volume. Its address is its generation, and it ends after `disk_count` disks. */
struct disk_table {
    struct block_header header;
    uint32_t disk_count;
    uint8_t data_copies;
    /* STRIPED or CONCATENATED. From 2 on, quiet data is coded in groups of so many chunks, with one parity
     * chunk for each of its copies but the first. */
    uint8_t width;
    /* When the volume was last whole, all its metadata lay on this many disks, or in this many domains. */
    uint8_t assured_copies;
    uint8_t assured_by_domain;
    struct control_copy control[CONTROL_COPIES_MAX];
    struct disk_entry disks[DISK_MAX];
};

/* Chunks are numbered from 1 (ROW1). */
struct block_address {
    uint32_t chunk;
    uint32_t block;
};

/* A row of the chunk table: where a chunk lies. A slab is named (disk << SLAB_BITS | index). */
struct placement {
    uint32_t chunk;
    uint32_t version;
    uint32_t copies;
    uint32_t stale; /* a slab_bit for each that has missed a write */
    uint32_t slabs[COPIES_MAX][COLUMNS];
};

/* Where a placement is stored, only so much of it stands in its place. A fourth copy follows further on. */
enum {
    PLACEMENT_BYTES = offsetof(struct placement, slabs[MIRROR_COPIES_MAX]),
    FOURTH_COPY_BYTES = COLUMNS * sizeof(uint32_t)
};

/* Chunks with one copy each, whose blocks of the same number form a codeword (volume/parity.h). The data
 * comes first. */
struct parity_group {
    uint16_t data_count;
    uint16_t parity_count;
    struct group_member {
        uint32_t chunk;
        uint32_t slabs[COLUMNS];
    } members[MEMBERS_MAX];
};

#define NO_SLAB UINT32_MAX

static inline size_t placement_bytes(const struct placement *placement)
{
    return placement->copies > MIRROR_COPIES_MAX ? sizeof *placement : PLACEMENT_BYTES;
}

static inline uint32_t slab_bit(unsigned copy, unsigned column)
{
    return 1U << (copy * COLUMNS + column);
}

static inline unsigned slab_disk(uint32_t slab)
{
    return slab >> SLAB_BITS;
}

static inline uint32_t slab_index(uint32_t slab)
{
    return slab & ((1U << SLAB_BITS) - 1);
}

static_assert(sizeof(struct block_header) == 48, "block_header");
static_assert(sizeof(struct label) == 136, "label");
static_assert(sizeof(struct disk_entry) == 64 && offsetof(struct disk_table, disks) == 72, "disk_table");
static_assert(PLACEMENT_BYTES == 64 && sizeof(struct placement) == PLACEMENT_BYTES + FOURTH_COPY_BYTES,
              "placement");
static_assert(sizeof(struct group_member) == 20, "group_member");

static inline uint64_t block_address_number(struct block_address address)
{
    return (uint64_t)address.chunk << 32 | address.block;
}

/* Completes a block header whose other fields, and whose contents, are in place. */
void block_header_finish(struct block_header *header);

/* Whether the `available` bytes at `header` hold something whole, of this kind and filesystem. */
bool block_header_valid(const struct block_header *header, size_t available, enum block_kind kind,
                        uint64_t filesystem);
