#include "mds/check/inspection.h"

#include <inttypes.h>

#include "base/bitmap.h"
#include "base/memory.h"
#include "mds/check/log_audit.h"
#include "mds/check/pin_audit.h"
#include "mds/check/screen.h"
#include "mds/core/shares.h"
#include "store/check.h"

enum { AUDITED_OBJECTS_MAX = 1 << 16, SCREENS_AT_ONCE = 32 };

/* A share, and its snapshots from the oldest on. */
struct family {
    struct mds *mds;
    struct pace *pace;
    struct member {
        uint64_t tree;
        struct screening screening;
    } * members;
    size_t count;
    size_t next; /* to be screened */
};

/* Moves some buckets from `doubted` to `scope`. */
static void take_scope(uint8_t *doubted, uint8_t *scope, uint64_t inode_count)
{
    uint64_t buckets = MAX(AUDITED_OBJECTS_MAX / (inode_count / SCREEN_BUCKETS + 1), 1);

    memset(scope, 0, SCREEN_BUCKETS / 8);
    for (uint32_t bucket = 0;
         buckets-- && (bucket = bitmap_find(doubted, bucket, SCREEN_BUCKETS, true)) < SCREEN_BUCKETS;) {
        bitmap_clear(doubted, bucket);
        bitmap_set(scope, bucket);
    }
}

bool inspect_tree(struct mds *mds, uint64_t tree, struct report *report, struct pace *pace,
                  audit_visitor *visit, void *context)
{
    uint8_t doubted[SCREEN_BUCKETS / 8];
    uint8_t scope[SCREEN_BUCKETS / 8];
    struct screening screening = screen_buckets(mds, tree, pace, doubted);
    unsigned at_first = report->faults;

    for (bool goes_on = screening.doubtful && !pace->stopped; goes_on;) {
        struct audit audit = {.mds = mds, .report = report, .pace = pace, .share = tree, .scope = scope};
        unsigned before = report->faults;

        take_scope(doubted, scope, screening.inode_count);
        audit.with_usage = !bitmap_count(doubted, SCREEN_BUCKETS);
        audit_share(&audit);
        goes_on =
            audit.complete && !audit.with_usage && (visit || report->faults - at_first < REPORT_LINES_MAX);
        if (visit && audit.complete && report->faults > before && !visit(context, &audit))
            goes_on = false;
        audit_fini(&audit);
    }
    return screening.doubtful;
}

static void screen_members(void *argument)
{
    struct family *family = argument;

    while (family->next < family->count && !family->pace->stopped) {
        size_t index = family->next++;
        uint64_t base = index ? family->members[(index + 1) % family->count].tree : 0;

        family->members[index].screening =
            screen_tree(family->mds, family->members[index].tree, base, family->pace);
    }
}

/* A doubt passes on to the next older snapshot, which was compared with that one (SCREEN1). */
static void inspect_family(struct family *family, struct report *report, wire_outcome *outcome)
{
    struct store *store = family->mds->store;
    struct wait_group fibers = {0};
    bool doubtful = false;

    for (size_t i = 0; i < MIN(family->count, SCREENS_AT_ONCE); i++)
        fiber_start(&fibers, screen_members, family);
    wait_group_wait(&fibers);
    for (size_t i = family->count; i > 0 && !family->pace->stopped; i--) {
        const struct member *member = &family->members[i % family->count];
        unsigned before = report->faults;

        if (!doubtful && !member->screening.doubtful)
            continue;
        store_begin(store);
        doubtful = inspect_tree(family->mds, member->tree, report, family->pace, NULL, NULL);
        store_end(store, 0);
        if (report->faults > before)
            ADD(outcome, numbers) = member->tree;
    }
    ITEMS(outcome, numbers)[INSPECTED_INODES] += family->members[0].screening.inode_count;
}

/* Steps `share` on, and lists that one's family. */
static int next_family(struct family *family, struct share *share)
{
    store_begin(family->mds->store);
    int error = share_next(family->mds, share);
    struct share member = *share;

    family->count = family->next = 0;
    for (; !error; error = snapshot_next(family->mds, &member))
        APPEND(family->members, family->count) = (struct member){.tree = member.id};
    store_end(family->mds->store, 0);
    return error == -ENOENT && family->count ? 0 : error;
}

int inspect_filesystem(struct mds *view, struct pace *pace, wire_outcome *outcome)
{
    struct family family = {.mds = view, .pace = pace};
    struct report report = {0};
    int error = 0;

    for (unsigned i = 0; i < INSPECTED_TREES; i++)
        ADD(outcome, numbers) = 0;
    store_check(view->store, &report, pace);
    audit_logs(view, &report);
    audit_pins(view, &report);
    audit_receipts(view, &report);
    for (struct share share = {0}; !pace->stopped && (error = next_family(&family, &share)) == 0;)
        inspect_family(&family, &report, outcome);
    free(family.members);
    if (error != -ENOENT)
        report_fault(&report, "the catalog cannot be read to its end");
    bytes_print(&report.text, "%" PRIu64 " files and directories checked, %u faults\n",
                ITEMS(outcome, numbers)[INSPECTED_INODES], report.faults);
    ITEMS(outcome, numbers)[INSPECTED_FAULTS] = report.faults;
    outcome->text = (char *)report.text.data;
    return report.faults ? -EUCLEAN : 0;
}
