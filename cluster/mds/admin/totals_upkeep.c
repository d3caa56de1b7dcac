#include "mds/admin/totals_upkeep.h"

#include "base/memory.h"
#include "mds/core/shadow.h"

#define INTERVAL_LEAST (600 * SECOND)
enum { COUNTS_MAX = 32, REST_PER_WORK = 10 };

struct count {
    struct list_link link; /* the one that was asked for longest ago comes first */
    char *request;
    uint64_t due;
};

struct totals_upkeep {
    struct list counts;
    const struct count *running;
    bool has_fiber;
};

struct totals_upkeep *totals_upkeep_new(void)
{
    return memory_new(sizeof(struct totals_upkeep));
}

static void drop(struct totals_upkeep *upkeep, struct count *count)
{
    list_remove(&upkeep->counts, &count->link);
    free(count->request);
    free(count);
}

void totals_upkeep_free(struct mds *mds)
{
    list_for_each (struct count, count, &mds->totals_upkeep->counts, link)
        drop(mds->totals_upkeep, count);
    free(mds->totals_upkeep);
}

static struct count *find_due(const struct totals_upkeep *upkeep)
{
    list_for_each (struct count, count, &upkeep->counts, link) {
        if (count->due <= clock_now())
            return count;
    }
    return NULL;
}

/* One that fails, as when its share has gone, is dropped. Whoever asks next hears why. */
static void run_count(struct mds *mds, struct count *count)
{
    struct totals_upkeep *upkeep = mds->totals_upkeep;
    uint64_t began = clock_now();
    wire_outcome outcome;

    upkeep->running = count;
    int error = shadow_read(mds, WORK_READ, count->request, &(struct pace){0}, &outcome);

    upkeep->running = NULL;
    WIRE_FREE(wire_outcome, &outcome);
    count->due = clock_now() + MAX(INTERVAL_LEAST, (clock_now() - began) * REST_PER_WORK);
    if (error)
        drop(upkeep, count);
}

static void keep_up(void *argument)
{
    struct mds *mds = argument;
    struct totals_upkeep *upkeep = mds->totals_upkeep;

    while (upkeep->counts.count && !mds->stopping) {
        struct count *count = find_due(upkeep);

        if (count)
            run_count(mds, count);
        else
            mds_sleep(mds, SECOND);
    }
    upkeep->has_fiber = false;
}

/* Takes over `request`. */
static struct count *take_out(struct totals_upkeep *upkeep, char *request)
{
    list_for_each (struct count, count, &upkeep->counts, link) {
        if (strcmp(count->request, request) == 0) {
            list_remove(&upkeep->counts, &count->link);
            free(request);
            return count;
        }
    }
    struct count *count = memory_new(sizeof *count);

    count->request = request;
    return count;
}

void totals_upkeep_add(struct mds *mds, json_t *fields)
{
    struct totals_upkeep *upkeep = mds->totals_upkeep;
    json_t *request = json_copy(fields);

    json_object_del(request, "path");
    json_object_del(request, "patience_seconds");
    struct count *asked = take_out(upkeep, json_dumps(request, JSON_COMPACT | JSON_SORT_KEYS));

    json_decref(request);
    asked->due = 0;
    list_for_each (struct count, count, &upkeep->counts, link) {
        if (upkeep->counts.count >= COUNTS_MAX && count != upkeep->running)
            drop(upkeep, count);
    }
    list_append(&upkeep->counts, &asked->link);
    if (!upkeep->has_fiber && !mds->stopping) {
        upkeep->has_fiber = true;
        fiber_start(&mds->fibers, keep_up, mds);
    }
}
