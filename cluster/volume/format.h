/* How a volume lies on its disks. docs/format.md draws it. Numbers are little-endian. */
#pragma once

#include <assert.h>

#include "base/checksum.h"
#include "base/ids.h"
#include "base/macros.h"

static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "structures go to disk as they are in memory");

enum {
    FORMAT_VERSION = 1,
    VOLUME_NAME_MAX = 63,
    DISK_MAX = 256,
    COPIES_MAX = 3,
    COLUMNS = 4,     /* a chunk is striped over this many slabs, for each copy */
    STRIPE_ROWS = 8, /* stripe units in a slab */
    SLAB_BITS = 24,
    CHUNK_BLOCKS_MAX = 8192,
};

#define LABEL_OFFSETS \
    {                 \
        0, 512 * KIB  \
    }
#define TIE_BREAK_OFFSET MIB
#define CONTROL_OFFSET (2 * MIB)

enum stamp_kind {
    STAMP_LABEL = 1,
    STAMP_CLAIM,
    STAMP_OPEN,
    STAMP_SEAL,
    STAMP_ROOT,
    STAMP_BATCH,
    STAMP_NODE,
};

/* Begins every piece of metadata: what it is, and where it belongs. */
struct stamp {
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

struct geometry {
    uint32_t disk_count;
    uint32_t data_copies;
    uint32_t metadata_copies;
    uint32_t chunk_blocks;
    uint64_t root_bytes;
    uint64_t journal_bytes; /* of each head's ring */
};

/* Its address is the disk's index in the volume. */
struct label {
    struct stamp stamp;
    struct geometry geometry;
    uint64_t slabs_offset;
    uint64_t slab_count;
    char name[VOLUME_NAME_MAX + 1];
};

/* Chunks are numbered from 1, and a number is never used again. */
struct block_address {
    uint32_t chunk;
    uint32_t block;
};

/* A row of the chunk table: where a chunk lies. A slab is named (disk << SLAB_BITS | index). */
struct placement {
    uint32_t chunk;
    uint32_t version;
    uint32_t copies;
    uint32_t unused;
    uint32_t slabs[COPIES_MAX][COLUMNS];
};

static_assert(sizeof(struct stamp) == 48, "stamp");
static_assert(sizeof(struct label) == 160, "label");
static_assert(sizeof(struct placement) == 64, "placement");

static inline uint64_t block_address_number(struct block_address address)
{
    return (uint64_t)address.chunk << 32 | address.block;
}

/* Completes a stamp whose other fields, and whose contents, are in place. */
void stamp_finish(struct stamp *stamp);

/* Whether the `available` bytes at `stamp` hold something whole, of this kind and filesystem. */
bool stamp_valid(const struct stamp *stamp, size_t available, enum stamp_kind kind, uint64_t filesystem);
