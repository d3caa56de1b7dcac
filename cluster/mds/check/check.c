#include "mds/check/check.h"

#include <errno.h>
#include <inttypes.h>

#include "base/memory.h"
#include "mds/check/audit.h"
#include "mds/check/repair.h"
#include "mds/core/format.h"
#include "mds/core/request.h"
#include "mds/core/server.h"
#include "mds/core/shares.h"
#include "mds/maintenance/jobs.h"
#include "mds/services/snapshots.h"

/* Each round repairs something, but a fault in the repairing must not keep it going for ever. */
enum { ROUNDS_MAX = 10000 };

struct check {
    struct request *request;
    struct mds *mds;
    struct job *job; /* or NULL */
    bool repairs;
    unsigned repaired;
    struct report report;
    uint64_t inode_count;
};

struct checker {
    struct mutex running;
    uint64_t job; /* the one that has left `report` */
    struct bytes report;
};

struct checker *checker_new(void)
{
    return memory_new(sizeof(struct checker));
}

void checker_free(struct mds *mds)
{
    bytes_free(&mds->checker->report);
    free(mds->checker);
}

const char *checker_report(const struct mds *mds, uint64_t job)
{
    return job && job == mds->checker->job ? (const char *)mds->checker->report.data : NULL;
}

/* While a long transaction holds flushes up, no head is blamed for a recall that it cannot answer. */
static void begin(struct mds *mds, bool holds_up)
{
    store_begin(mds->store);
    if (holds_up)
        mds->held_up_at = NEVER;
}

static int end(struct mds *mds, int error)
{
    if (mds->held_up_at == NEVER)
        mds->held_up_at = clock_now();
    return store_end(mds->store, error);
}

/* Returns whether it is to be made again: when it has repaired something, or was disturbed. Then its report
 * is void. */
static bool audit_once(struct check *check, uint64_t share, uint64_t shown, bool gives_way)
{
    struct report before = check->report;
    struct audit audit = {.mds = check->mds,
                          .report = &check->report,
                          .job = check->job,
                          .share = share,
                          .shown = shown,
                          .gives_way = gives_way};
    struct superblock superblock;
    unsigned repaired = 0;

    begin(check->mds, !gives_way);
    check->request->now = clock_wall();
    int error = store_read(check->mds->store, TREE_CATALOG, SUPERBLOCK_KEY, &superblock, sizeof superblock);

    if (!error && share_in_use(check->mds, shown)) {
        audit.next_inode = superblock.next_inode;
        audit_share(&audit);
    }
    if (check->repairs && audit.complete && check->report.faults > before.faults)
        error = audit_repair(&audit, check->request, &repaired);
    if (end(check->mds, error))
        report_fault(&check->report, "share %" PRIu64 ": %s", shown / SHARE_STEP, strerror(-error));
    if (repaired || audit.disturbed) {
        check->report.faults = before.faults;
        check->report.text.size = before.text.size;
    } else if (!is_snapshot(shown)) {
        check->inode_count += audit.inode_count;
    }
    check->repaired += repaired;
    audit_fini(&audit);
    return repaired || audit.disturbed;
}

/* Other requests wait only for a share that is being repaired, or that there is no room to take a snapshot
 * of. */
static void check_share(struct check *check, uint64_t share)
{
    unsigned before = check->repaired;
    uint64_t tree = share;
    bool borrowed =
        !check->repairs && !is_snapshot(share) && snapshot_borrow(check->request, share, &tree) == 0;

    for (unsigned round = 0; round < ROUNDS_MAX; round++) {
        bool gives_way = borrowed || (is_snapshot(share) && !round);

        if (!audit_once(check, borrowed ? tree : share, share, gives_way))
            break;
    }
    if (borrowed)
        snapshot_let_go(check->mds, tree);
    if (check->repaired > before)
        share_recall(check->mds, range_of(share), CLAIM_VOID);
}

static bool goes_on(struct check *check, uint64_t steps)
{
    return !request_cancelled(check->request) && (!check->job || job_yield(check->job, steps));
}

static uint64_t count_trees(struct mds *mds)
{
    uint64_t count = 0;

    store_begin(mds->store);
    for (struct share share = {0}; share_next_record(mds, &share) == 0;)
        count++;
    store_end(mds->store, 0);
    return count;
}

/* Leaves the report's text with a summary, and a NUL after it. A job's progress counts trees. Returns whether
 * it got to the end. */
static bool check_all(struct check *check)
{
    struct mds *mds = check->mds;
    struct share share = {0};
    int error = 0;

    mutex_lock(&mds->checker->running);
    if (check->repairs && goes_on(check, 0)) {
        begin(mds, true);
        check->repaired = store_repair(mds->store);
        end(mds, 0);
    }
    if (goes_on(check, 0))
        store_check(mds->store, &check->report);
    while (!error && goes_on(check, 1)) {
        store_begin(mds->store);
        error = store_end(mds->store, share_next_record(mds, &share));
        if (!error)
            check_share(check, share.id);
    }
    mutex_unlock(&mds->checker->running);
    if (error != -ENOENT)
        report_fault(&check->report, "the catalog cannot be read to its end");
    bytes_print(&check->report.text, "%" PRIu64 " files and directories checked, %u faults\n",
                check->inode_count, check->report.faults);
    WIRE_FREE(wire_reply, &check->request->reply);
    check->request->reply = (wire_reply){0};
    return error;
}

int handle_check(struct request *request)
{
    struct check check = {.request = request, .mds = request->mds};

    check_all(&check);
    request->reply.number = check.report.faults;
    reply_set_text(&request->reply, (const char *)check.report.text.data);
    bytes_free(&check.report.text);
    return 0;
}

unsigned check_and_repair(struct request *request, struct report *report)
{
    struct check check = {.request = request, .mds = request->mds, .repairs = true};

    check_all(&check);
    *report = check.report;
    return check.repaired;
}

/* A successor starts it again. */
int run_check(struct job *job)
{
    struct checker *checker = job->mds->checker;
    struct request request = {.mds = job->mds, .store = job->mds->store, .call = &request.message.call};
    struct check check = {
        .request = &request, .mds = job->mds, .job = job, .repairs = job->record.arguments[CHECK_REPAIRS]};

    job->record.bytes_done = 0;
    job->record.bytes_total = count_trees(job->mds) + 1;
    bool ended = check_all(&check);

    bytes_free(&checker->report);
    checker->report = check.report.text;
    checker->job = job->id;
    if (!ended)
        return -ECANCELED;
    job->record.found = check.report.faults;
    job->record.repaired = check.repaired;
    return job_fail(job, check.report.faults ? -EUCLEAN : 0,
                    "%" PRIu64 " files and directories checked, %u faults", check.inode_count,
                    check.report.faults);
}
