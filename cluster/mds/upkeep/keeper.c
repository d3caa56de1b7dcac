/* The keeper follows the roster: it moves the control area, rewrites the labels, starts a rebuild where one
 * would help, and notes when the metadata is whole again. */
#include "mds/upkeep/mover.h"

#include <stdio.h>

#include "store/epoch.h"

/* Between two looks at the whole chunk table: at least so long, and longer for each chunk. */
#define CENSUS_PAUSE (200 * MILLISECOND)
#define CENSUS_PAUSE_PER_CHUNK (50 * MICROSECOND)
#define REST (500 * MILLISECOND)

struct keeper {
    struct mds *mds;
    uint64_t labelled; /* the roster's generation */
    uint64_t counted;  /* and a sum of what else only grows, at the last census */
    uint64_t census_due;
};

/* One step of E5. False if there is none to take, or it has failed. */
static bool improve_control(struct mds *mds)
{
    struct roster roster = *roster_of(mds);
    unsigned place = roster_joining(&roster);

    if (place < CONTROL_COPIES_MAX) {
        store_checkpoint(mds->store);
        roster.control[place].state = COPY_WHOLE;
    } else if ((place = roster_improve_control(&roster)) == CONTROL_COPIES_MAX ||
               (roster.control[place].state &&
                epoch_prepare_copy(store_epoch(mds->store), roster.control[place]))) {
        return false;
    }
    return upkeep_propose(mds, &roster) == 0;
}

void keeper_write_labels(struct mds *mds)
{
    struct volume *volume = mds->setup.volume;

    for (unsigned i = 0; i < volume->roster.disk_count && !mds->stopping; i++) {
        if (roster_current(&volume->roster, i) && volume->drives[i])
            volume_write_label(volume, volume->drives[i], volume->roster.disks[i].id);
    }
}

static bool metadata_whole(const struct mds *mds)
{
    const struct space *space = store_space(mds->store);
    struct move move;

    for (size_t i = 0; i < space->metadata_count; i++) {
        if (slabs_improve(space->slabs, &space->metadata[i]->record.placement,
                          roster_metadata_copies(roster_of(mds)), false, &move) ||
            !move.settled)
            return false;
    }
    return roster_joining(roster_of(mds)) == CONTROL_COPIES_MAX && roster_control_whole(roster_of(mds));
}

/* It is a root that tells a successor where the metadata lies. False if it is to be tried again. */
static bool heal(struct mds *mds)
{
    struct roster healed = *roster_of(mds);

    roster_heal(&healed);
    if (memcmp(&healed, roster_of(mds), sizeof healed) == 0 || !metadata_whole(mds))
        return true;
    store_checkpoint(mds->store);
    return metadata_whole(mds) && upkeep_propose(mds, &healed) == 0;
}

static int start_rebuild(struct mds *mds)
{
    struct job_record record = {.kind = JOB_REBUILD};

    snprintf(record.subject, sizeof record.subject, "%s", mds->setup.volume->name);
    store_begin(mds->store);
    return store_end(mds->store,
                     job_unfinished(mds, JOB_REBUILD) ? 0 : job_add(mds, &record, &(uint64_t){0}));
}

static bool is_rebuilding(const struct mds *mds)
{
    list_for_each (struct job, job, &mds->upkeep->jobs, link) {
        if (job->record.kind == JOB_REBUILD)
            return true;
    }
    return false;
}

static bool take_census(struct mds *mds)
{
    if (mds->upkeep->rebuild_barred != roster_generation(roster_of(mds)) &&
        mover_has_work(mds, &rebuilding)) {
        start_rebuild(mds);
        return false;
    }
    return heal(mds);
}

/* Returns how long it may rest. */
static uint64_t keep(struct keeper *keeper)
{
    struct mds *mds = keeper->mds;
    const struct space *space = store_space(mds->store);

    while (improve_control(mds))
        continue;
    if (keeper->labelled != roster_generation(roster_of(mds))) {
        keeper->labelled = roster_generation(roster_of(mds));
        keeper_write_labels(mds);
    }
    uint64_t changes = roster_generation(roster_of(mds)) + space->placings + mds->upkeep->job_orders;
    uint64_t now = clock_now();

    if (changes == keeper->counted || is_rebuilding(mds))
        return REST;
    if (now < keeper->census_due)
        return MIN(keeper->census_due - now, REST);
    if (take_census(mds))
        keeper->counted = changes;
    keeper->census_due = clock_now() + CENSUS_PAUSE + space->chunks.entries.count * CENSUS_PAUSE_PER_CHUNK;
    return REST;
}

void keeper_run(void *mds)
{
    struct keeper keeper = {.mds = mds};

    for (uint64_t seen = NEVER, rest = REST; upkeep_rest(mds, &seen, rest);)
        rest = keep(&keeper);
}
