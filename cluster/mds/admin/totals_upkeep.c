#include "mds/admin/totals_upkeep.h"

#include "base/memory.h"
#include "mds/core/shadow.h"

#define INTERVAL_LEAST (600 * SECOND)
enum { COUNTS_MAX = 32, REST_PER_WORK = 10 };

/* All zeros is a free place. */
struct count {
    char *request;
    uint64_t asked_at;
    uint64_t due;
};

struct totals_upkeep {
    struct count counts[COUNTS_MAX];
    const struct count *running;
    bool has_fiber;
};

struct totals_upkeep *totals_upkeep_new(void)
{
    return memory_new(sizeof(struct totals_upkeep));
}

static void drop(struct count *count)
{
    free(count->request);
    *count = (struct count){0};
}

void totals_upkeep_free(struct mds *mds)
{
    for (unsigned i = 0; i < COUNTS_MAX; i++)
        drop(&mds->totals_upkeep->counts[i]);
    free(mds->totals_upkeep);
}

/* NULL if there is none. */
static struct count *first_due(struct totals_upkeep *upkeep)
{
    struct count *first = NULL;

    for (struct count *count = upkeep->counts; count < upkeep->counts + COUNTS_MAX; count++) {
        if (count->request && (!first || count->due < first->due))
            first = count;
    }
    return first;
}

/* One that fails, as when its share has gone, is dropped. Whoever asks next hears why. */
static void run_count(struct mds *mds, struct count *count)
{
    uint64_t began = clock_now();
    wire_outcome outcome;

    mds->totals_upkeep->running = count;
    int error = shadow_read(mds, WORK_READ, count->request, &(struct pace){0}, &outcome);

    mds->totals_upkeep->running = NULL;
    WIRE_FREE(wire_outcome, &outcome);
    count->due = clock_now() + MAX(INTERVAL_LEAST, (clock_now() - began) * REST_PER_WORK);
    if (error)
        drop(count);
}

static void keep_up(void *argument)
{
    struct mds *mds = argument;

    for (struct count *count; !mds->stopping && (count = first_due(mds->totals_upkeep));) {
        if (count->due <= clock_now())
            run_count(mds, count);
        else
            mds_sleep(mds, SECOND);
    }
    mds->totals_upkeep->has_fiber = false;
}

/* The count of that request; or else a free place, or the count that was asked for longest ago. */
static struct count *place_for(struct totals_upkeep *upkeep, const char *request)
{
    struct count *oldest = &upkeep->counts[upkeep->running == upkeep->counts ? 1 : 0];

    for (struct count *count = upkeep->counts; count < upkeep->counts + COUNTS_MAX; count++) {
        if (count->request && strcmp(count->request, request) == 0)
            return count;
        if (count != upkeep->running && count->asked_at < oldest->asked_at)
            oldest = count;
    }
    return oldest;
}

void totals_upkeep_add(struct mds *mds, json_t *fields)
{
    struct totals_upkeep *upkeep = mds->totals_upkeep;
    json_t *whole_tree = json_copy(fields);

    json_object_del(whole_tree, "path");
    json_object_del(whole_tree, "patience_seconds");
    char *request = json_dumps(whole_tree, JSON_COMPACT | JSON_SORT_KEYS);
    struct count *count = place_for(upkeep, request);

    json_decref(whole_tree);
    if (count == upkeep->running) {
        free(request);
        return;
    }
    drop(count);
    *count = (struct count){request, .asked_at = clock_now()};
    if (!upkeep->has_fiber && !mds->stopping) {
        upkeep->has_fiber = true;
        fiber_start(&mds->fibers, keep_up, mds);
    }
}
