/* Starting and stopping a metadata server. */
#include "mds/tokens.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/memory.h"
#include "mds/locks.h"

static void mds_free(struct mds *mds)
{
    store_close(mds->store);
    table_fini(&mds->files);
    table_fini(&mds->name_locks);
    free(mds->folding.rules);
    free(mds);
}

int mds_open(const struct mds_setup *setup, struct mds **opened, char reason[REASON_MAX])
{
    struct store *store;
    int error = store_open(setup->volume, setup->self, &store, reason);

    if (error)
        return error;
    struct mds *mds = memory_new(sizeof *mds);

    mds->setup = *setup;
    mds->store = store;
    mds->last_loss = clock_now();
    mds->shares_deleted = true;
    error = superblock_load(mds);
    if (!error) {
        store_begin(store);
        error = store_end(store, sessions_load(mds));
    }
    if (error) {
        snprintf(reason, REASON_MAX, "cannot read its catalog: %s", strerror(-error));
        mds_free(mds);
        return error;
    }
    fiber_start(&mds->crew, sessions_watch, mds);
    fiber_start(&mds->crew, sessions_deliver, mds);
    fiber_start(&mds->crew, reaper_run, mds);
    *opened = mds;
    return 0;
}

void mds_close(struct mds *mds)
{
    mds->stopping = true;
    sessions_for_each (session, mds)
        session_disconnect(session);
    condition_wake(&mds->posted);
    condition_wake(&mds->reaper_called);
    crew_wait(&mds->crew);
    sessions_for_each (session, mds) {
        tokens_forget(session);
        locks_forget(session);
        ranges_clear(&session->watched_shares);
    }
    mds_free(mds);
}

void mds_membership_changed(struct mds *mds)
{
    condition_wake(&mds->changed);
}

bool mds_serving(const struct mds *mds)
{
    return mds->serving;
}
