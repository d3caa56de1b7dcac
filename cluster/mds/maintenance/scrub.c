#include "mds/maintenance/scrub.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

#include "mds/core/shares.h"
#include "mds/maintenance/maintenance.h"
#include "mds/maintenance/reconciler.h"
#include "mds/maintenance/scrub_groups.h"
#include "mds/maintenance/scrub_walk.h"
#include "store/chunks.h"
#include "store/epoch.h"

/* Arguments of its job. The first two are those of a change of copies, which begins with a scrub. */
enum { SCRUB_MOST_DROPPED = 2, SCRUB_REPEATED };

static uint64_t count_dropped(const struct mds *mds)
{
    uint64_t count = 0;

    disk_table_for_each (disk, disk_table_of(mds)) {
        if (disk->state == DISK_DROPPED)
            count++;
    }
    return count;
}

static void note_dropped(struct job *job)
{
    uint64_t *most = &job->record.arguments[SCRUB_MOST_DROPPED];

    *most = MAX(*most, count_dropped(job->mds));
}

/* The store's two trees, and then every share and snapshot. */
static int next_tree(struct job *job)
{
    struct store *store = job->mds->store;
    struct job_place *place = &job->record.place;
    struct share share = {.id = place->tree + 1};
    int error = 0;

    for (struct attempts attempts = {0};
         place->tree >= TREE_CATALOG.number && store_attempt(store, &attempts);) {
        share.id = place->tree;
        error = store_end(store, share_next_record(job->mds, &share));
    }
    if (!error)
        *place = (struct job_place){.phase = place->phase, .tree = share.id};
    return error;
}

/* Nothing points at these with a checksum, so they are simply written anew. Each head has a part of the
 * control area that no other may write. */
static void renew_control(struct mds *mds)
{
    reconciler_write_labels(mds);
    store_renew_control(mds->store);
    polls_ask(mds->setup.polls, mds->setup.volume->id, POLL_RENEW_CONTROL);
}

/* From the job's place to the end. */
static int run_pass(struct job *job)
{
    struct scrub_walk *walk = scrub_walk_new(job);
    struct job_record *record = &job->record;
    int error = 0;

    note_dropped(job);
    if (!record->place.tree)
        renew_control(job->mds);
    record->bytes_total =
        MAX(record->bytes_done,
            store_space(job->mds->store)->totals.blocks_used * BLOCK_BYTES + scrub_groups_bytes(job->mds));
    while (!error && record->place.tree != TREE_OF_GROUPS) {
        if (!record->place.tree || key_compare(record->place.key, KEY_END) == 0) {
            error = next_tree(job);
            continue;
        }
        error = scrub_walk_step(walk);
        note_dropped(job);
        if (!job_yield(job, 0))
            error = -ECANCELED;
    }
    scrub_walk_free(walk);
    if (!error || error == -ENOENT)
        error = scrub_groups(job);
    note_dropped(job);
    return error;
}

static void note_omissions(struct job *job)
{
    struct job_record *record = &job->record;

    if (record->arguments[SCRUB_MOST_DROPPED]) {
        snprintf(record->problem, sizeof record->problem,
                 "a disk that had failed was not read; scrub again when it is back");
        return;
    }
    struct head_id absent = epoch_find_bad_roots(job->mds->setup.volume);

    if (absent.number)
        snprintf(record->problem, sizeof record->problem,
                 "there are bad sectors that only head %u may rewrite; scrub again when it is back",
                 absent.number);
}

/* A disk that was out for a part of the pass, and is back, has copies that were not read. So a second pass
 * follows; but no third, or a disk that comes and goes would keep the job going for ever. */
int run_scrub(struct job *job)
{
    struct job_record *record = &job->record;
    int error = run_pass(job);

    if (!error && !record->arguments[SCRUB_REPEATED] &&
        count_dropped(job->mds) < record->arguments[SCRUB_MOST_DROPPED]) {
        record->arguments[SCRUB_REPEATED] = true;
        record->place = (struct job_place){.phase = record->place.phase};
        record->arguments[SCRUB_MOST_DROPPED] = 0;
        record->bytes_done = 0;
        record->found = record->repaired; /* what seemed lost is looked at again */
        error = run_pass(job);
    }
    if (!error && record->kind == JOB_SCRUB)
        note_omissions(job);
    if (error || record->found == record->repaired)
        return error;
    return job_fail(job, -EIO, "%" PRIu64 " blocks are good on no copy; the list of damage names their files",
                    record->found - record->repaired);
}
