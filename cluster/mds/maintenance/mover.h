/* Moving chunks to better places. Rebuilding, draining, rebalancing and changing the number of copies differ
 * only in the chunks that they choose. The chunk table itself tells what is left to do, so they resume
 * anywhere. */
#pragma once

#include "mds/maintenance/jobs.h"
#include "volume/slabs.h"

/* Which chunks a job moves, and how. */
struct move_goal {
    bool (*chooses)(struct mds *mds, const struct chunk *chunk, const struct move_goal *goal);
    unsigned disk;
    bool balances;
    bool insists; /* it waits for room, and does not pass over a chunk that cannot be moved */
    bool forces;  /* what no copy has is given up */
};

/* Whether it would find something to move. */
bool mover_has_work(struct mds *mds, const struct move_goal *goal);
int mover_run(struct job *job, const struct move_goal *goal);
/* Why the chosen chunks would not all settle under that disk table, or NULL. Within a transaction. */
const char *mover_obstacle(struct mds *mds, const struct disk_table *disk_table,
                           const struct move_goal *goal);

static inline bool chunk_lost(const struct disk_table *disk_table, const struct chunk *chunk)
{
    return chunk->used_count && !placement_fewest(placement_usable(disk_table, &chunk->record.placement));
}

static inline bool chunk_degraded(const struct disk_table *disk_table, const struct chunk *chunk)
{
    const struct placement *placement = &chunk->record.placement;

    return placement_fewest(placement_usable(disk_table, placement)) < placement->copies;
}
