#include "mds/maintenance/repair.h"

#include <errno.h>
#include <inttypes.h>

#include "base/checksum.h"
#include "base/log.h"
#include "mds/core/extents.h"
#include "mds/core/format.h"
#include "mds/core/request.h"
#include "mds/core/server.h"
#include "mds/maintenance/damage.h"
#include "mds/maintenance/maintenance.h"
#include "store/chunks.h"
#include "store/maintenance_locks.h"
#include "store/node_repair.h"

/* What is dropped beyond this is reported again by the next read, or found by a scrub. */
enum { SUSPECTS_MAX = 4096 };

struct repairer {
    struct suspect_range *suspects;
    size_t suspect_count;
};

/* An extent of a file, as it is at one moment. */
struct found_extent {
    struct range blocks; /* empty if there is none */
    struct extent extent;
    const struct chunk *chunk; /* NULL if it points at nothing */
    struct placement placement;
    struct parity_group group; /* all zeros if it is mirrored */
};

/* Within a transaction: the first in the range. */
static void find_extent(struct mds *mds, const struct suspect_range *suspect, struct found_extent *found)
{
    wire_attributes file = {.handle = {.share = suspect->share, .inode = suspect->inode}};
    struct span span;

    *found = (struct found_extent){.blocks = {RANGE_END, RANGE_END}};
    if (mds->stopping || range_empty(suspect->blocks) ||
        span_reaching(mds, &file, suspect->blocks.start, &span) || span.first >= suspect->blocks.end)
        return;
    found->blocks = (struct range){span.first, span.end};
    memcpy(&found->extent, span.extent, extent_bytes((uint32_t)(span.end - span.first)));
    const struct chunk *chunk = store_chunk(mds->store, found->extent.address.chunk);

    if (chunk && chunk_holds_data(chunk) &&
        found->extent.address.block + (span.end - span.first) <= chunk->references.blocks) {
        found->chunk = chunk;
        found->placement = chunk->record.placement;
        if (chunk->coding)
            found->group = chunk->coding->group;
    }
}

static const struct parity_group *group_of(const struct found_extent *found)
{
    return found->group.data_count ? &found->group : NULL;
}

static uint32_t count_of(const struct found_extent *found)
{
    return (uint32_t)(found->blocks.end - found->blocks.start);
}

/* The maintenance lock keeps the blocks from being granted, should the file free them meanwhile. In a
 * metadata chunk a checkpoint could take them, so none begins. Returns NULL if the extent has left that
 * chunk. */
static const struct chunk *lock_extent(struct mds *mds, const struct suspect_range *suspect, uint32_t number,
                                       struct found_extent *found, bool *holds_checkpoints)
{
    struct store *store = mds->store;
    const struct chunk *lock = NULL;

    for (struct attempts attempts = {0}; store_attempt(store, &attempts); store_end(store, 0)) {
        find_extent(mds, suspect, found);
        if (found->chunk && chunk_number(found->chunk) == number)
            store_lock_chunk(store, found->chunk, NULL, mds->setup.self, &lock);
        *holds_checkpoints = lock && found->chunk->record.use == CHUNK_METADATA;
        if (*holds_checkpoints)
            store_hold_checkpoints(store);
    }
    return lock;
}

/* False if the file has another extent there by now. */
static bool repair_extent(struct mds *mds, const struct suspect_range *suspect, uint32_t number,
                          struct findings *findings)
{
    struct found_extent found = {0};
    bool holds_checkpoints = false;
    const struct chunk *lock = lock_extent(mds, suspect, number, &found, &holds_checkpoints);

    *findings = (struct findings){.damaged = count_of(&found)};
    if (!lock)
        return !found.chunk || found.placement.chunk == number;
    store_wait(mds->store, store_latest(mds->store));
    *findings = extent_repair(mds->setup.volume, &found.chunk->record.placement, group_of(&found),
                              &found.extent, count_of(&found));
    if (holds_checkpoints)
        store_release_checkpoints(mds->store);
    if (findings->repaired)
        log_warning("rewriting damaged copies of %" PRIu64 " blocks of inode %" PRIu64, findings->repaired,
                    suspect->inode);
    store_begin(mds->store);
    store_unlock_chunk(mds->store, lock);
    damage_note(mds,
                &(struct damage_record){suspect->share,
                                        suspect->inode,
                                        found.blocks.start + findings->lost.start,
                                        findings->lost.end - findings->lost.start,
                                        {number, found.extent.address.block + (uint32_t)findings->lost.start},
                                        clock_wall()});
    store_end(mds->store, 0);
    return true;
}

static struct findings repair_stored(struct mds *mds, struct suspect_range suspect, struct findings total)
{
    struct found_extent found = {0};

    for (;;) {
        struct findings findings = {0};
        bool done = true;

        for (struct attempts attempts = {0}; store_attempt(mds->store, &attempts); store_end(mds->store, 0))
            find_extent(mds, &suspect, &found);
        if (range_empty(found.blocks))
            return total;
        if (!found.chunk) {
            findings.damaged = count_of(&found);
        } else if (extent_examine(mds->setup.volume, &found.placement, group_of(&found), &found.extent,
                                  count_of(&found))
                       .damaged) {
            maintenance_begin_chunk_work(mds, found.placement.chunk);
            done = repair_extent(mds, &(struct suspect_range){suspect.share, suspect.inode, found.blocks},
                                 found.placement.chunk, &findings);
            maintenance_end_chunk_work(mds, found.placement.chunk);
        }
        if (!done)
            continue;
        total.damaged += findings.damaged;
        total.repaired += findings.repaired;
        suspect.blocks.start = found.blocks.end;
    }
}

/* What was a patch may have been folded since. */
struct findings repair_blocks(struct mds *mds, struct suspect_range suspect)
{
    if (suspect.blocks.start >= FIRST_PATCH)
        suspect.blocks = (struct range){suspect.blocks.start - FIRST_PATCH, suspect.blocks.end - FIRST_PATCH};
    struct suspect_range patches = {suspect.share, suspect.inode, patches_for(suspect.blocks)};

    return repair_stored(mds, suspect, repair_stored(mds, patches, (struct findings){0}));
}

struct repairer *repairer_new(void)
{
    return memory_new(sizeof(struct repairer));
}

void repairer_free(struct mds *mds)
{
    free(mds->repairer->suspects);
    free(mds->repairer);
}

int handle_damaged(struct request *request)
{
    struct repairer *repairer = request->mds->repairer;
    struct suspect_range suspect = {request->call->file.share, request->call->file.inode,
                                    range_from_wire(request->call->arguments.as.blocks)};

    if (repairer->suspect_count < SUSPECTS_MAX && suspect.share >= SHARE_STEP)
        APPEND(repairer->suspects, repairer->suspect_count) = suspect;
    maintenance_call(request->mds);
    return 0;
}

/* A disk that has come back may have what was lost. */
static void review_losses(struct mds *mds)
{
    struct damage_record damage = {0};
    struct key key = {0};

    for (int error = 0; !error && !mds->stopping;) {
        struct key before = key;

        for (struct attempts attempts = {0}; store_attempt(mds->store, &attempts);) {
            key = before;
            error = store_end(mds->store, damage_next(mds, &key, &damage));
        }
        if (error)
            break;
        struct findings findings = repair_blocks(
            mds,
            (struct suspect_range){damage.share, damage.inode, {damage.first, damage.first + damage.count}});

        if (findings.damaged == findings.repaired && !mds->stopping) {
            store_begin(mds->store);
            store_end(mds->store, store_delete(mds->store, TREE_CATALOG, key));
        }
    }
}

static void repair_nodes(struct mds *mds)
{
    for (struct node_pointer pointer;
         !mds->stopping && node_cache_next_damaged(store_node_cache(mds->store), &pointer);) {
        store_begin(mds->store);
        store_repair_node(mds->store, &pointer);
        store_end(mds->store, 0);
    }
}

void repairer_run(void *argument)
{
    struct mds *mds = argument;
    struct repairer *repairer = mds->repairer;
    uint64_t reviewed = 0;

    for (uint64_t seen = NEVER; maintenance_rest(mds, &seen, SECOND);) {
        repair_nodes(mds);
        while (repairer->suspect_count && !mds->stopping)
            repair_blocks(mds, repairer->suspects[--repairer->suspect_count]);
        if (reviewed != disk_table_generation(disk_table_of(mds))) {
            reviewed = disk_table_generation(disk_table_of(mds));
            review_losses(mds);
        }
    }
}
