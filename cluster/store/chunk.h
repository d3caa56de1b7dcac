/* One row of the chunk table in memory. Only space.c changes one. */
#pragma once

#include "base/table.h"
#include "store/item.h"
#include "store/references.h"
#include "volume/parity.h"

/* Of each data chunk, kept from ordinary grants: shortening a file rewrites its last block, and must work
 * when the filesystem is full. */
enum { SPARE_BLOCKS = 1 };

enum count_change { HOLD_DATA, RELEASE_DATA, HOLD_NODE, RELEASE_NODE };

struct deferred_count {
    uint16_t block;
    uint8_t count;
    uint8_t change;
};

struct chunk {
    struct table_entry entry;
    struct list_link idle;
    struct list_link change;
    struct list_link unread;
    struct list_link residence;
    struct list_link listing;
    size_t bytes; /* of memory, as last counted */

    /* What the space tree has, with the changes since. */
    bool loaded;
    struct chunk_record record;
    struct references references; /* all zeros for a maintenance lock */
    uint8_t *intact;              /* or NULL; see KIND_INTACT */
    uint8_t *file_data;           /* or NULL; see KIND_FILE_DATA */
    struct coding *coding;        /* NULL unless it is a member of a parity group */

    /* What follows from that. */
    uint64_t sets;       /* a bit for each that it is in */
    uint32_t node_count; /* those that are counted, so not the space tree's */
    uint32_t free_slots; /* places for a node where no block is in use */

    /* What only memory has. The bitmaps have a bit for each node's slot, or are NULL. */
    struct deferred_count *deferred; /* until it is loaded */
    size_t deferred_count;
    uint8_t *map_nodes; /* of the space tree */
    uint32_t map_count;
    uint8_t *held; /* those, and the retired ones */
    uint32_t held_count;
    uint32_t nodes_placed; /* counts up with each */
    uint32_t freed_count;  /* blocks, since it was loaded or discarded */
    uint32_t lock_count;   /* how many maintenance locks are on this chunk */
    uint64_t changed_at;   /* 0: not since it was loaded */
    /* Of its stripe units, as far as this server has seen their blocks taken and freed (RECODE1). */
    uint32_t digests[STRIPE_UNITS];
    bool ours; /* of a maintenance lock: this server has taken it, and does the writing itself */
};

static inline uint32_t chunk_number(const struct chunk *chunk)
{
    return (uint32_t)chunk->entry.major;
}

static inline struct incarnation chunk_owner(const struct chunk *chunk)
{
    return (struct incarnation){{chunk->record.owner_head}, chunk->record.owner_life};
}

static inline bool chunk_is_lock(const struct chunk *chunk)
{
    return chunk->record.use == CHUNK_MAINTENANCE;
}

/* Whether an extent may point into it. */
static inline bool chunk_holds_data(const struct chunk *chunk)
{
    return chunk->record.use == CHUNK_DATA || chunk->file_data;
}

/* Whether it stands for a parity group. */
static inline bool chunk_is_leader(const struct chunk *chunk)
{
    return chunk->coding && group_leader(&chunk->coding->group) == chunk_number(chunk);
}

/* Mirrored data, of shares that leave its protection to the volume. */
static inline bool chunk_is_codable(const struct chunk *chunk)
{
    return chunk->record.use == CHUNK_DATA && !chunk->coding && !chunk->record.copies_asked;
}

/* Such a chunk is worth coding. Once it is coded, its free blocks are not worth mirroring its group again. */
static inline bool chunk_nearly_full(const struct chunk *chunk)
{
    return chunk->references.blocks - chunk->references.used_count < chunk->references.blocks / 16;
}

static inline unsigned vacancy_set(unsigned copies_asked, enum vacancy_tier tier)
{
    return SET_VACANT + copies_asked * TIERS + tier;
}

/* Places for a node where no block is in use, in a chunk of either use. */
uint32_t chunk_count_free_slots(const struct chunk *chunk);
/* The first of those that is not held either. There must be one. */
uint32_t chunk_first_free_block(const struct chunk *chunk);
/* Works out `node_count` and `free_slots`. */
void chunk_recount(struct chunk *chunk);
/* Before an extent's blocks are held or released. */
void chunk_foresee_digests(struct chunk *chunk, const struct extent *extent, uint32_t blocks,
                           enum count_change change);
/* Whether it has no counted node, and is at least half free (ROOM2). */
bool chunk_suits_map(const struct chunk *chunk);
/* The sets that it belongs in. */
uint64_t chunk_sets(const struct chunk *chunk);
/* What it adds to the totals. */
struct space_totals chunk_totals(const struct chunk *chunk);

/* The blocks that a copy of the chunk must have: those in use, and the held ones. */
void chunk_blocks_needed(const struct chunk *chunk, uint8_t *bitmap);

/* Frees what was loaded. */
void chunk_unload(struct chunk *chunk);
size_t chunk_bytes(const struct chunk *chunk);

void totals_add(struct space_totals *totals, struct space_totals more);
void totals_subtract(struct space_totals *totals, struct space_totals less);
