/* `fs check`, and its repair: first the store, and then each share and snapshot by itself. */
#include "mds/audit.h"

#include <errno.h>
#include <inttypes.h>

#include "mds/orders.h"

/* Each round mends something, but a fault in the mending must not keep it going for ever. */
enum { MENDING_ROUNDS_MAX = 10000 };

struct check {
    struct request *request;
    struct mds *mds;
    bool mends;
    unsigned mended;
    struct report report;
    uint64_t inode_count;
};

static void begin(struct mds *mds)
{
    store_begin(mds->store);
    mds->held_up_at = NEVER;
}

static int end(struct mds *mds, int error)
{
    mds->held_up_at = clock_now();
    return store_end(mds->store, error);
}

/* Returns how much it has mended. Then its report is void. */
static unsigned audit_once(struct check *check, uint64_t share)
{
    struct report before = check->report;
    struct audit audit = {.mds = check->mds, .report = &check->report, .share = share};
    struct superblock superblock;
    unsigned mended = 0;

    begin(check->mds);
    check->request->now = clock_wall();
    int error = store_read(check->mds->store, TREE_CATALOG, SUPERBLOCK_KEY, &superblock, sizeof superblock);
    if (!error && share_in_use(check->mds, share)) {
        audit.next_inode = superblock.next_inode;
        audit_share(&audit);
    }
    if (check->mends && audit.complete && check->report.faults > before.faults)
        error = audit_mend(&audit, check->request, &mended);
    if (end(check->mds, error))
        report_fault(&check->report, "share %" PRIu64 ": %s", share / SHARE_STEP, strerror(-error));
    if (mended) {
        check->report.faults = before.faults;
        check->report.text.size = before.text.size;
    } else if (!is_snapshot(share)) {
        check->inode_count += audit.inode_count;
    }
    audit_fini(&audit);
    return mended;
}

static void check_share(struct check *check, uint64_t share)
{
    unsigned before = check->mended;

    for (unsigned round = 0, mended = 1; mended && round < MENDING_ROUNDS_MAX; round++) {
        mended = audit_once(check, share);
        check->mended += mended;
    }
    if (check->mended > before)
        share_recall(check->mds, range_of(share), CLAIM_VOID);
}

/* Leaves the report's text with a summary, and a NUL after it. */
static void run_check(struct check *check)
{
    struct mds *mds = check->mds;
    struct share share = {0};
    int error = 0;

    begin(mds);
    if (check->mends)
        check->mended = store_mend(mds->store);
    store_check(mds->store, &check->report);
    end(mds, 0);
    while (!error && !request_cancelled(check->request)) {
        store_begin(mds->store);
        error = store_end(mds->store, share_next_record(mds, &share));
        if (!error)
            check_share(check, share.id);
    }
    if (error != -ENOENT)
        report_fault(&check->report, "the catalog cannot be read to its end");
    bytes_print(&check->report.text, "%" PRIu64 " files and directories checked, %u faults\n",
                check->inode_count, check->report.faults);
    WIRE_FREE(wire_reply, &check->request->reply);
    check->request->reply = (wire_reply){0};
}

int handle_check(struct request *request)
{
    struct check check = {.request = request, .mds = request->mds};

    run_check(&check);
    request->reply.number = check.report.faults;
    reply_set_text(&request->reply, (const char *)check.report.text.data);
    bytes_free(&check.report.text);
    return 0;
}

int order_repair(struct order *order)
{
    struct check check = {.request = order->request, .mds = order->mds, .mends = true};

    run_check(&check);
    json_object_update_new(order->answer, json_pack("{s:i, s:i, s:s}", "mended", check.mended, "faults",
                                                    check.report.faults, "report", check.report.text.data));
    bytes_free(&check.report.text);
    return 0;
}
