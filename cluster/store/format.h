/* What the store keeps on a volume. docs/internals/format.md draws it. */
#pragma once

#include "volume/format.h"

enum {
    NODE_BLOCKS = 4,
    NODE_BYTES = NODE_BLOCKS * BLOCK_BYTES,
    NODE_LEVEL_MAX = 15,
    ITEM_MAX = 2048,
    EXTENT_BLOCKS_MAX = 64, /* an extent never crosses a multiple of this in its file */
    REFERENCES_PER_ITEM = ITEM_MAX / sizeof(uint32_t),
};

/* A program that does not know a feature in `required` must not open the store; one in `for_writing`, not
 * change it. */
struct features {
    uint64_t required;
    uint64_t for_writing;
    uint64_t optional;
};

enum {
    FEATURE_ARCHIVE = 1,  /* required: files may be offline */
    FEATURE_FORMAT_2 = 2, /* required */
    FEATURES_KNOWN = FEATURE_ARCHIVE | FEATURE_FORMAT_2,
};

/* ---- Trees ---- */

struct tree_id {
    uint64_t number;
};

#define TREE_SPACE ((struct tree_id){1})
#define TREE_CATALOG ((struct tree_id){2})
enum { TREE_FIRST_FREE = 16 };

/* Ordered by object, then kind, then offset. */
struct key {
    uint64_t object;
    uint8_t kind;
    uint64_t offset;
} __attribute__((packed));

/* The kinds that the store itself understands. Those of the metadata server are in mds/core/format.h. */
enum {
    KIND_TREE = 1,   /* catalog: (tree, 0) -> node_pointer */
    KIND_CHUNK = 2,  /* space: (chunk, 0) -> stored_chunk */
    KIND_BITMAP = 3, /* space: (chunk, 0) -> a bit for each block in use */
    KIND_REFERENCES =
        4, /* space, format 1: (chunk, first block) -> each block's references beyond the first */
    /* The rest of the space tree's are of format 2. */
    KIND_USED_RUNS = 5,   /* (chunk, 0) -> block_run[], in place of a bitmap that would be longer */
    KIND_SHARED_RUNS = 6, /* (chunk, index) -> block_run[], with the references beyond the first */
    KIND_INTACT = 7,    /* (chunk, 0) -> a bit for each block of data that its stale slabs have not missed */
    KIND_FILE_DATA = 8, /* (chunk, 0) -> of a metadata chunk: a bit for each block that holds a file's data */
    KIND_SET = 9,       /* (SET_OBJECTS + set, page) -> a bit for each member, without the trailing zeros */
    KIND_CODING = 10,   /* (chunk, 0) -> coding */
    KIND_EXTENT = 255,  /* any tree: (inode, first block) -> extent */
};

struct node_pointer {
    struct block_address address; /* chunk 0: an empty tree */
    uint64_t checksum;
    uint64_t commit; /* the last journal record in the checkpoint that wrote it */
};

/* Its address is its block_address. `count` entries follow, in order. */
struct node_header {
    struct block_header header;
    uint64_t commit;
    uint32_t level; /* 0: a leaf. Above, each value is a node_pointer, and its key a lower bound. */
    uint32_t count;
};

/* `size` bytes of value follow. */
struct node_entry {
    struct key key;
    uint16_t size;
} __attribute__((packed));

/* Of an extent's `address.block`. The bits above are kept for compression, and are zero. */
enum { EXTENT_BLOCK_BITS = 16 };

/* The item's size tells how many blocks it has. It is one reference to each. */
struct extent {
    struct block_address address;
    uint64_t checksums[EXTENT_BLOCKS_MAX];
};

static inline size_t extent_bytes(uint32_t blocks)
{
    return sizeof(struct block_address) + blocks * sizeof(uint64_t);
}

static inline uint32_t extent_blocks(size_t bytes)
{
    return (uint32_t)((bytes - sizeof(struct block_address)) / sizeof(uint64_t));
}

/* ---- Space ---- */

enum chunk_use {
    CHUNK_GONE,
    CHUNK_DATA,
    CHUNK_METADATA, /* takes nodes. In format 2 it may still have data, from when it was CHUNK_DATA */
    /* Not a chunk, but a maintenance lock on the chunk `subject`. Its owner may write to that chunk's blocks
     * in use, and to the lock's own slabs. A lock without an owner is a remnant: it keeps the slabs that the
     * chunk has moved away from, while somebody might still write there. */
    CHUNK_MAINTENANCE,
    /* Format 2. It has no blocks in use. Outside a group it has no slabs either: it is about to join one, or
     * to go. */
    CHUNK_PARITY,
};

struct chunk_record {
    struct placement placement;
    uint32_t use;
    uint32_t owner_head; /* who may write to its free blocks; 0: nobody */
    uint64_t owner_life;
    uint32_t copies_asked; /* by the shares whose data it takes; 0: the volume's number */
    uint32_t subject;      /* of a maintenance lock: the chunk that it locks */
};

/* A chunk_record on the disks. It ends before the fourth copy, unless there is one. */
struct stored_chunk {
    uint8_t placement[PLACEMENT_BYTES];
    uint8_t rest[sizeof(struct chunk_record) - sizeof(struct placement)];
    uint8_t fourth_copy[FOURTH_COPY_BYTES];
};

/* Of a group's member, data or parity. Each has the whole group, so that no other row need be read to judge
 * or to reconstruct it. It ends after the last member. */
struct coding {
    uint32_t checksums[STRIPE_UNITS]; /* the low halves, of its own stripe units */
    struct parity_group group;
};

struct block_run {
    uint16_t start;
    uint16_t end;
    uint32_t count;
};

/* A page of a set has as many bits as a chunk has blocks. */
#define SET_OBJECTS (UINT64_C(1) << 32)

/* A data chunk without an owner is in one of these tiers, by how much of it is in use. */
enum vacancy_tier { TIER_QUARTER, TIER_HALF, TIER_MOST, TIER_NEARLY_ALL, TIER_SPARE, TIERS };

/* Sets of chunk numbers, by which chunks are found without a search. */
enum space_set {
    SET_ROWS,     /* every row of the chunk table */
    SET_RESIDENT, /* chunks with an owner, and maintenance locks */
    SET_EMPTY,    /* chunks with no owner, no group and no block in use, but for metadata */
    SET_METADATA,
    SET_ROOMY,            /* metadata chunks with counted nodes, and room for an eighth of a chunk more */
    SET_CRAMPED,          /* those with less room, but some */
    SET_NODELESS,         /* metadata chunks without counted nodes */
    SET_FOR_MAP,          /* those of them that are at least half free */
    SET_CODABLE,          /* mirrored data chunks with the volume's copies, no owner, and some block in use */
    SET_HOLLOW,           /* coded data chunks that are at least half free */
    SET_HOLED,            /* those that are less so, but not nearly full */
    SET_LEADERS,          /* one chunk of each parity group */
    SET_FREED = 15,       /* data chunks that are worth discarding. The one set that a row does not imply */
    SET_VACANT = 16,      /* + copies_asked * TIERS + tier */
    SET_FREE_SLABS = 256, /* + disk. Not of chunks: the free slabs below the disk's high-water mark */
};

/* Sums over the chunk table. */
struct space_totals {
    uint64_t rows;
    uint64_t data_chunks;
    uint64_t data_blocks_free; /* within data chunks that are not coded */
    uint64_t metadata_chunks;
    uint64_t node_slots_free; /* within metadata chunks, by their reference counts alone */
    uint64_t blocks_used;
    uint64_t coded_chunks; /* of data */
    uint64_t parity_chunks;
    uint64_t codable_chunks;  /* mirrored data chunks with the volume's copies */
    uint64_t codable_copies;  /* of those */
    uint64_t reusable_blocks; /* free in coded and codable chunks that are not nearly full */
};

struct disk_usage {
    uint32_t slabs_used;
    uint32_t high_water; /* no slab from here on is in use */
};

/* In a root of format 2, in place of `chunks`. After its `size` bytes come a disk_usage for each disk; and
 * then, for each chunk that has nodes of the space tree, its placement, any fourth copy, and a bit for each
 * node. */
struct space_summary {
    uint32_t size;
    uint32_t disk_count;
    uint32_t map_chunks;
    uint32_t highest_chunk; /* that was ever numbered */
    uint64_t sound_layout;  /* the disk_table_layout under which no chunk needs a repair or a move; or 0 */
    struct space_totals totals;
};

/* ---- Journal ---- */

/* A place between two batches. Positions count bytes for ever; a ring holds them modulo its size. */
struct journal_mark {
    uint64_t position;
    uint64_t previous; /* the checksum of the batch that ends here */
};

/* Its address is its position. Records follow: each a uint32_t size, and operations. */
struct batch_header {
    struct block_header header;
    uint64_t previous;
    uint64_t first_record;
};

enum operation_kind {
    OPERATION_PUT = 1,
    OPERATION_DELETE,
    OPERATION_CLONE,  /* the tree becomes a copy of the tree `key.object`; what it had goes to `key.offset` */
    OPERATION_CHUNK,  /* the value is a stored_chunk */
    OPERATION_PRUNE,  /* the tree loses every item before `key` */
    OPERATION_CODING, /* the chunk `key.object` gets that coding; without a value, it leaves its group */
};

/* `size` bytes of value follow. */
struct operation {
    uint8_t kind;
    uint64_t tree;
    struct key key;
    uint16_t size;
} __attribute__((packed));

/* Its address is its head. The root with the highest (epoch, generation) is the store. */
struct root {
    struct block_header header;
    uint64_t generation;
    struct features features;
    struct node_pointer catalog;
    struct node_pointer space;
    struct journal_mark start; /* where replay begins, in the ring of the root's head */
    uint64_t applied;          /* the trees hold every record up to this one */
    uint64_t recovery_point;   /* batches before this position were adopted; later ones are the epoch's own */
    uint32_t next_chunk;
    /* Format 1: every metadata chunk. Format 2: a space_summary, padded to a multiple of a placement's size,
     * so that a release which knows only format 1 still finds the root whole, and refuses its features. */
    uint32_t chunk_count;
    uint8_t chunks[][PLACEMENT_BYTES];
};

static_assert(sizeof(struct key) == 17, "key");
static_assert(sizeof(struct node_pointer) == 24, "node_pointer");
static_assert(sizeof(struct node_header) == 64, "node_header");
static_assert(sizeof(struct node_entry) == 19, "node_entry");
static_assert(offsetof(struct stored_chunk, fourth_copy) == 88, "stored_chunk");
static_assert(offsetof(struct coding, group.members) == 132, "coding");
static_assert(sizeof(struct block_run) == 8 && CHUNK_BLOCKS_MAX < 1 << EXTENT_BLOCK_BITS, "block_run");
static_assert(sizeof(struct space_summary) == 112, "space_summary");
static_assert(sizeof(struct batch_header) == 64, "batch_header");
static_assert(sizeof(struct operation) == 28, "operation");
static_assert(sizeof(struct root) == 168, "root");

/* Beyond every item. */
#define KEY_END ((struct key){UINT64_MAX, UINT8_MAX, UINT64_MAX})

static inline struct key key_before(struct key key)
{
    if (key.offset-- == 0 && key.kind-- == 0)
        key.object--;
    return key;
}

static inline struct key key_after(struct key key)
{
    if (++key.offset == 0 && ++key.kind == 0)
        key.object++;
    return key;
}

static inline int key_compare(struct key a, struct key b)
{
    if (a.object != b.object)
        return ORDER_OF(a.object, b.object);
    if (a.kind != b.kind)
        return ORDER_OF(a.kind, b.kind);
    return ORDER_OF(a.offset, b.offset);
}
