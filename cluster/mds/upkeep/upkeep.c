#include "mds/upkeep/jobs.h"

#include <errno.h>

#define PROPOSAL_PAUSE (50 * MILLISECOND)

void upkeep_start(struct mds *mds)
{
    void (*const fibers[])(void *mds) = {keeper_run, probation_run,    sweeper_run,
                                         mender_run, defragmenter_run, foreman_run};

    mds->upkeep = memory_new(sizeof *mds->upkeep);
    for (size_t i = 0; i < COUNT_OF(fibers); i++)
        fiber_start(&mds->fibers, fibers[i], mds);
}

void upkeep_free(struct mds *mds)
{
    free(mds->upkeep->suspicions);
    bytes_free(&mds->upkeep->check_report);
    free(mds->upkeep);
}

void upkeep_call(struct mds *mds)
{
    mds->upkeep->calls++;
    condition_wake(&mds->upkeep->called);
}

bool upkeep_rest(struct mds *mds, uint64_t *seen, uint64_t duration_ns)
{
    if (mds_await_serving(mds) && *seen == mds->upkeep->calls)
        condition_wait_until(&mds->upkeep->called, duration_ns == NEVER ? NEVER : clock_now() + duration_ns);
    *seen = mds->upkeep->calls;
    return !mds->stopping;
}

void upkeep_let_finish(struct mds *mds)
{
    mutex_lock(&mds->upkeep->turn);
    mutex_unlock(&mds->upkeep->turn);
}

void upkeep_end_lien(struct mds *mds, const struct chunk *lien)
{
    store_begin(mds->store);
    store_end_lien(mds->store, lien);
    store_end(mds->store, 0);
}

bool upkeep_idle(const struct mds *mds, uint64_t duration_ns)
{
    return clock_now() >= mds->busy_at + duration_ns;
}

int upkeep_propose(struct mds *mds, struct roster *edited)
{
    uint64_t basis = roster_generation(edited);

    roster_advance(edited);
    return mds->stopping ? -ECANCELED : rosters_propose(mds->setup.rosters, basis, edited);
}

int upkeep_edit(struct mds *mds, roster_editor *edit, void *context)
{
    do {
        struct roster roster = *roster_of(mds);
        int result = edit(mds, &roster, context);

        if (result <= 0 || (result = upkeep_propose(mds, &roster)) == 0)
            return result;
    } while (mds_sleep(mds, PROPOSAL_PAUSE));
    return -ECANCELED;
}
