#include "mds/check/check.h"

#include <inttypes.h>
#include <stdlib.h>

#include "base/log.h"
#include "base/memory.h"
#include "mds/check/inspection.h"
#include "mds/check/repair.h"
#include "mds/core/logs.h"
#include "mds/core/shadow.h"
#include "mds/core/shares.h"
#include "store/check.h"
#include "store/chunks.h"

/* Each round repairs something, but a fault in the repairing must not keep it going for ever. */
enum { ROUNDS_MAX = 10000 };

struct check {
    struct request *request;
    struct mds *mds;
    struct job *job; /* or NULL */
    bool repairs;
    unsigned repaired;
    struct pace pace;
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

static bool goes_on(void *context, uint64_t bytes)
{
    struct check *check = context;

    return !request_cancelled(check->request) && (!check->job || job_yield(check->job, bytes));
}

/* One round of repairs to a tree. */
struct round {
    struct request *request;
    unsigned repaired;
    int error;
};

static bool repair_audited(void *context, struct audit *audit)
{
    struct round *round = context;

    round->error = audit_repair(audit, round->request, &round->repaired);
    return !round->error && !round->repaired;
}

/* Other requests wait meanwhile. */
static void repair_tree(struct check *check, uint64_t tree)
{
    struct mds *mds = check->mds;
    unsigned before = check->repaired;

    for (unsigned rounds = 0; rounds < ROUNDS_MAX && pace_step(&check->pace, 0); rounds++) {
        struct round round = {.request = check->request};
        struct report ignored = {0};

        mds_begin_holding_up(mds);
        check->request->now = clock_wall();
        if (share_in_use(mds, tree))
            inspect_tree(mds, tree, &ignored, &(struct pace){0}, repair_audited, &round);
        mds_end_holding_up(mds, round.error);
        bytes_free(&ignored.text);
        check->repaired += round.repaired;
        if (round.error)
            log_warning("cannot repair share %" PRIu64 ": %s", tree / SHARE_STEP, strerror(-round.error));
        if (!round.repaired)
            break;
    }
    if (check->repaired > before)
        share_recall(mds, range_of(tree), CLAIM_VOID);
}

static uint64_t node_bytes(const struct space *space)
{
    return (space->totals.metadata_chunks * space->chunk_blocks / NODE_BLOCKS -
            space->totals.node_slots_free) *
           NODE_BYTES;
}

/* Replaces the report. The caller frees the outcome. */
static void inspect(struct check *check, wire_outcome *outcome)
{
    if (check->job)
        check->job->record.bytes_total =
            check->job->record.bytes_done + 2 * node_bytes(store_space(check->mds->store));
    int error = shadow_read(check->mds, WORK_CHECK, "", &check->pace, outcome);

    check->report.text.size = 0;
    check->report.faults = 0;
    if ((!error || error == -EUCLEAN) && COUNT(outcome, numbers) >= INSPECTED_TREES) {
        check->report.faults = (unsigned)ITEMS(outcome, numbers)[INSPECTED_FAULTS];
        check->inode_count = ITEMS(outcome, numbers)[INSPECTED_INODES];
        bytes_print(&check->report.text, "%s", outcome->text);
        return;
    }
    COUNT(outcome, numbers) = 0;
    check->pace.stopped |= error == -ECANCELED;
    report_fault(&check->report, "the check has not come to its end: %s",
                 error == -EBADMSG ? "the space map or the catalog is damaged on every copy"
                                   : strerror(-error));
}

/* The store's repair holds everything up, so it runs only if the check has found something. */
static void repair(struct check *check, const wire_outcome *found)
{
    mds_begin_holding_up(check->mds);
    check->repaired = store_repair(check->mds->store);
    mds_end_holding_up(check->mds, 0);
    for (unsigned i = INSPECTED_TREES; i < COUNT(found, numbers); i++)
        repair_tree(check, ITEMS(found, numbers)[i]);
}

/* Leaves the report's text with a summary, and a NUL after it. Returns whether it got to the end. */
static bool check_all(struct check *check)
{
    struct checker *checker = check->mds->checker;
    wire_outcome outcome;

    check->pace = (struct pace){.goes_on = goes_on, .context = check};
    mutex_lock(&checker->running);
    inspect(check, &outcome);
    if (check->repairs && check->report.faults && !check->pace.stopped)
        repair(check, &outcome);
    if (check->repaired) {
        WIRE_FREE(wire_outcome, &outcome);
        inspect(check, &outcome);
    }
    mutex_unlock(&checker->running);
    WIRE_FREE(wire_outcome, &outcome);
    WIRE_FREE(wire_reply, &check->request->reply);
    check->request->reply = (wire_reply){0};
    return !check->pace.stopped;
}

int handle_check(struct request *request)
{
    struct check check = {.request = request, .mds = request->mds};

    logs_catch_up(request->mds);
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

/* A successor starts it again. It reads most nodes twice: for the store, and for their share. */
int run_check(struct job *job)
{
    struct checker *checker = job->mds->checker;
    struct request request = {.mds = job->mds, .store = job->mds->store, .call = &request.message.call};
    struct check check = {
        .request = &request, .mds = job->mds, .job = job, .repairs = job->record.arguments[CHECK_REPAIRS]};

    job->record.bytes_done = 0;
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
