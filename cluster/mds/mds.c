#include "mds/mds.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/memory.h"
#include "mds/admin/totals_upkeep.h"
#include "mds/check/check.h"
#include "mds/core/locks.h"
#include "mds/core/name_locks.h"
#include "mds/core/outbox.h"
#include "mds/core/reaper.h"
#include "mds/core/server.h"
#include "mds/core/sessions.h"
#include "mds/core/setup.h"
#include "mds/core/shadow.h"
#include "mds/core/snapshot_locks.h"
#include "mds/core/superblock.h"
#include "mds/core/tokens.h"
#include "mds/hooks.h"
#include "mds/maintenance/coder.h"
#include "mds/maintenance/discard.h"
#include "mds/maintenance/jobs.h"
#include "mds/maintenance/maintenance.h"
#include "mds/maintenance/probation.h"
#include "mds/maintenance/reconciler.h"
#include "mds/maintenance/repair.h"
#include "mds/maintenance/reshape.h"
#include "mds/maintenance/rewrite.h"
#include "mds/maintenance/survey.h"
#include "mds/maintenance/trader.h"
#include "mds/services/archive.h"
#include "mds/services/archive_recall.h"
#include "mds/services/recount.h"
#include "mds/services/snapshots.h"
#include "store/view.h"

/* EPOCH5: only the server that began a copy of the control area has its seal open there. */
static int drop_joining_copies(const struct mds_setup *setup, char reason[REASON_MAX])
{
    struct disk_table disk_table = setup->volume->disk_table;

    if (disk_table_joining(&disk_table) == CONTROL_COPIES_MAX)
        return 0;
    while (disk_table_joining(&disk_table) < CONTROL_COPIES_MAX)
        disk_table.control[disk_table_joining(&disk_table)] = (struct control_copy){0};
    disk_table_advance(&disk_table);
    snprintf(reason, REASON_MAX, "the heads have yet to agree on its disks");
    int error = disk_tables_propose(setup->disk_tables, disk_table_generation(&disk_table) - 1, &disk_table);

    return error ? -EAGAIN : 0;
}

static void create_modules(struct mds *mds)
{
    mds->outbox = outbox_new();
    mds->token_table = token_table_new();
    mds->name_locks = name_locks_new();
    mds->pins = pins_new();
    mds->reaper = reaper_new();
    mds->maintenance = maintenance_new();
    mds->survey = survey_new();
    mds->trader = trader_new();
    mds->coder = coder_new();
    mds->jobs = jobs_new(mds_job_runners);
    mds->probations = probations_new();
    mds->repairer = repairer_new();
    mds->defragmenter = defragmenter_new();
    mds->reshaper = reshaper_new();
    mds->snapshots = snapshots_new();
    mds->archive = archive_new();
    mds->recaller = recaller_new();
    mds->checker = checker_new();
    mds->recounter = recounter_new();
    mds->totals_upkeep = totals_upkeep_new();
}

static void start_fibers(struct mds *mds)
{
    fiber_start(&mds->fibers, sessions_watch, mds);
    fiber_start(&mds->fibers, outbox_run, mds);
    fiber_start(&mds->fibers, reaper_run, mds);
    fiber_start(&mds->fibers, reconciler_run, mds);
    fiber_start(&mds->fibers, probation_run, mds);
    fiber_start(&mds->fibers, discard_worker_run, mds);
    fiber_start(&mds->fibers, repairer_run, mds);
    fiber_start(&mds->fibers, defragmenter_run, mds);
    fiber_start(&mds->fibers, job_scheduler_run, mds);
    fiber_start(&mds->fibers, archive_sweeper_run, mds);
    fiber_start(&mds->fibers, trader_run, mds);
    fiber_start(&mds->fibers, coder_run, mds);
    fiber_start(&mds->fibers, shadow_run, mds);
    fiber_start(&mds->fibers, lock_clock_run, mds);
    recount_call(mds);
}

static void mds_free(struct mds *mds)
{
    token_table_free(mds);
    name_locks_free(mds);
    free(mds->outbox);
    pins_free(mds->pins);
    free(mds->reaper);
    free(mds->maintenance);
    free(mds->survey);
    free(mds->trader);
    coder_free(mds);
    free(mds->jobs);
    free(mds->probations);
    repairer_free(mds);
    free(mds->defragmenter);
    free(mds->reshaper);
    free(mds->snapshots);
    free(mds->archive);
    recaller_free(mds);
    checker_free(mds);
    free(mds->recounter);
    totals_upkeep_free(mds);
    free(mds->folding.rules);
    free(mds);
}

int mds_open(const struct mds_setup *setup, struct mds **opened, char reason[REASON_MAX])
{
    struct store *store;
    int error = drop_joining_copies(setup, reason);

    if (error && setup->warm)
        node_cache_free(setup->warm);
    if (error || (error = store_open(setup->volume, setup->self, setup->warm, &store, reason)))
        return error;
    struct mds *mds = memory_new(sizeof *mds);

    mds->setup = *setup;
    mds->store = store;
    mds->hooks = &mds_feature_hooks;
    create_modules(mds);
    error = superblock_load(mds);
    if (!error) {
        store_begin(store);
        error = store_end(store, sessions_load(mds));
    }
    if (error) {
        snprintf(reason, REASON_MAX, "cannot read its catalog: %s", strerror(-error));
        store_close(store);
        mds_free(mds);
        return error;
    }
    start_fibers(mds);
    *opened = mds;
    return 0;
}

void mds_close(struct mds *mds)
{
    mds->stopping = true;
    sessions_for_each (session, mds)
        session_disconnect(session);
    outbox_wake(mds);
    reaper_wake(mds);
    maintenance_call(mds);
    wait_group_wait(&mds->fibers);
    sessions_for_each (session, mds) {
        session_forget(session);
        ranges_clear(&session->watched_shares);
    }
    store_close(mds->store);
    mds_free(mds);
}

int mds_open_view(struct volume *volume, struct store *view, struct mds **opened)
{
    struct mds *mds = memory_new(sizeof *mds);

    *mds = (struct mds){.setup.volume = volume, .hooks = &mds_feature_hooks, .store = view, .serving = true};
    create_modules(mds);
    if (superblock_read(mds)) {
        mds_close_view(mds);
        return -EBADMSG;
    }
    *opened = mds;
    return 0;
}

void mds_close_view(struct mds *mds)
{
    view_close(mds->store);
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

void mds_trim_nodes(struct mds *mds)
{
    store_trim_if_idle(mds->store);
}

struct node_budget *mds_node_budget(struct mds *mds)
{
    return node_cache_budget(store_node_cache(mds->store));
}

uint64_t mds_reads_under_lock(const struct mds *mds)
{
    return store_waits(mds->store);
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
    tokens_verify_exclusion(mds);
    store_verify(mds->store);
}

void mds_serve(struct mds *mds, struct channel *channel, const wire_hello *hello)
{
    sessions_serve(mds, channel, hello);
}
