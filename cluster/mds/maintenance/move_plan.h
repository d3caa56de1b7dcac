/* Where a job would move a chunk, and whether all that it chooses would fit. */
#pragma once

#include "mds/core/server.h"
#include "store/chunk_table.h"

/* Which chunks a job moves, and how. */
struct move_goal {
    bool (*chooses)(struct mds *mds, const struct chunk *chunk, const struct move_goal *goal);
    unsigned disk;
    bool balances;
    bool insists; /* it waits for room, and does not pass over a chunk that cannot be moved */
    bool forces;  /* what no copy has is given up */
};

/* False if the chunk has no better place. The fresh slabs have only their disks yet. */
bool move_plan(struct mds *mds, const struct chunk *chunk, const struct move_goal *goal, struct move *move);
/* The slabs on current disks that it would leave. */
uint32_t move_gives_up(const struct mds *mds, const struct chunk *chunk, const struct move *move);

/* Why the chosen chunks would not all settle under that disk table, or NULL. Outside a transaction. */
const char *move_obstacle(struct mds *mds, const struct disk_table *disk_table, const struct move_goal *goal);

/* These go by a coded chunk's whole group, but for the first. A row without slabs is none of them. */
bool chunk_lost(const struct disk_table *disk_table, const struct chunk *chunk);
bool chunk_degraded(const struct disk_table *disk_table, const struct chunk *chunk);
/* How many more disks it would survive, plus one. */
unsigned chunk_margin(const struct disk_table *disk_table, const struct chunk *chunk);
bool chunk_on_disk(const struct chunk *chunk, unsigned disk);

/* Whether it is for a mover to look at: a mirrored chunk, or a group's leader. */
static inline bool chunk_movable(const struct chunk *chunk)
{
    return chunk->coding ? chunk_is_leader(chunk)
                         : chunk->record.use == CHUNK_DATA || chunk->record.use == CHUNK_METADATA;
}
