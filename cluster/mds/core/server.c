/* Starting and stopping a metadata server. */
#include "mds/core/tokens.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/memory.h"
#include "mds/core/locks.h"
#include "mds/services/archive.h"
#include "mds/services/quotas.h"
#include "mds/maintenance/maintenance.h"

struct detachment {
    struct mds *mds; /* NULL once it has stopped waiting */
    int (*work)(void *argument);
    int result;
    bool done;
    max_align_t argument[];
};

bool mds_await_serving(struct mds *mds)
{
    while (!mds->serving && !mds->stopping)
        condition_wait(&mds->changed);
    return !mds->stopping;
}

bool mds_sleep(struct mds *mds, uint64_t duration_ns)
{
    uint64_t deadline = clock_now() + duration_ns;

    while (!mds->stopping && condition_wait_until(&mds->changed, deadline))
        continue;
    return !mds->stopping;
}

static void run_detached(void *argument)
{
    struct detachment *detachment = argument;

    detachment->result = detachment->work(detachment->argument);
    detachment->done = true;
    if (detachment->mds)
        condition_wake(&detachment->mds->changed);
    else
        free(detachment);
}

int mds_detach(struct mds *mds, int (*work)(void *argument), void *argument, size_t size)
{
    if (mds->stopping)
        return -ECANCELED;
    struct detachment *detachment = memory_new(sizeof *detachment + size);

    *detachment = (struct detachment){.mds = mds, .work = work};
    memcpy(detachment->argument, argument, size);
    fiber_start(NULL, run_detached, detachment);
    while (!detachment->done && !mds->stopping)
        condition_wait(&mds->changed);
    detachment->mds = NULL;
    if (!detachment->done)
        return -ECANCELED;
    int result = detachment->result;

    memcpy(argument, detachment->argument, size);
    free(detachment);
    return result;
}

/* E5: only the server that began a copy of the control area has its seal open there. */
static int drop_joining_copies(const struct mds_setup *setup, char reason[REASON_MAX])
{
    struct disk_table disk_table = setup->volume->disk_table;

    if (disk_table_joining(&disk_table) == CONTROL_COPIES_MAX)
        return 0;
    while (disk_table_joining(&disk_table) < CONTROL_COPIES_MAX)
        disk_table.control[disk_table_joining(&disk_table)] = (struct control_copy){0};
    disk_table_advance(&disk_table);
    snprintf(reason, REASON_MAX, "the heads have yet to agree on its disks");
    return disk_tables_propose(setup->disk_tables, disk_table_generation(&disk_table) - 1, &disk_table)
               ? -EAGAIN
               : 0;
}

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
    int error = drop_joining_copies(setup, reason);

    if (error || (error = store_open(setup->volume, setup->self, &store, reason)))
        return error;
    struct mds *mds = memory_new(sizeof *mds);

    mds->setup = *setup;
    mds->store = store;
    mds->last_loss = clock_now();
    mds->shares_deleted = mds->has_trash = true;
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
    fiber_start(&mds->fibers, sessions_watch, mds);
    fiber_start(&mds->fibers, sessions_deliver, mds);
    fiber_start(&mds->fibers, reaper_run, mds);
    maintenance_start(mds);
    archive_start(mds);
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
    maintenance_call(mds);
    wait_group_wait(&mds->fibers);
    maintenance_free(mds);
    archive_free(mds);
    sessions_for_each (session, mds) {
        tokens_forget(session);
        locks_forget(session);
        quotas_forget(session);
        ranges_clear(&session->watched_shares);
    }
    mds_free(mds);
}

void mds_membership_changed(struct mds *mds)
{
    condition_wake(&mds->changed);
}

void mds_disk_table_changed(struct mds *mds)
{
    maintenance_call(mds);
}

struct node_budget *mds_node_budget(struct mds *mds)
{
    return store_node_budget(mds->store);
}

bool mds_serving(const struct mds *mds)
{
    return mds->serving;
}

bool mds_renew_control(struct mds *mds)
{
    if (!mds_serving(mds) || mds->stopping)
        return false;
    wait_group_add(&mds->fibers);
    store_renew_control(mds->store);
    wait_group_done(&mds->fibers);
    return true;
}

void mds_verify(const struct mds *mds)
{
    (void)mds;
}
