#include "mds/core/shadow.h"

#include "base/memory.h"
#include "common/placement.h"
#include "mds/core/hooks.h"
#include "store/chunks.h"
#include "store/view.h"

#define TELLING_INTERVAL (200 * MILLISECOND)
enum { NODES_PER_TASK = 512 };

/* So often a check is begun again, if it finds faults while disks come and go. */
enum { DISTURBANCES_MAX = 8 };

/* NULL if there is none. */
static struct session *find_shadow(struct mds *mds)
{
    struct head_id heir = members_heir(mds->setup.members, mds->setup.role);

    return heir.number && tasks_accepted(&mds->sessions[heir.number]) ? &mds->sessions[heir.number] : NULL;
}

static void locate_nodes(struct store *store, const struct node_pointer *pointers, size_t count,
                         wire_nodes *nodes)
{
    for (struct attempts attempts = {.in_passing = true}; store_attempt(store, &attempts);
         store_end(store, 0)) {
        COUNT(nodes, items) = 0;
        for (const struct node_pointer *pointer = pointers; pointer < pointers + count; pointer++) {
            struct node_site site = {.pointer = *pointer};

            if (store_locate_node(store, &site))
                continue;
            wire_node *node = ITEMS(nodes, items) + COUNT(nodes, items)++;

            *node = (wire_node){placement_to_wire(&site.placement), pointer->address.block, pointer->checksum,
                                pointer->commit};
        }
    }
}

/* Returns whether there may be more to tell. */
static bool tell(struct mds *mds, struct session *shadow)
{
    struct node_pointer pointers[NODES_PER_TASK];
    size_t count = node_cache_take_news(store_node_cache(mds->store), pointers, NODES_PER_TASK);
    wire_work work = {.kind = WORK_WARM};
    wire_outcome outcome;

    if (!count)
        return false;
    ITEMS(&work.as.nodes, items) = memory_new(count * sizeof(wire_node));
    work.as.nodes.server_bytes = node_cache_budget(store_node_cache(mds->store))->bytes;
    locate_nodes(mds->store, pointers, count, &work.as.nodes);
    int error = task_run(mds, shadow, &work, &(struct pace){0}, &outcome);

    WIRE_FREE(wire_outcome, &outcome);
    WIRE_FREE(wire_work, &work);
    return !error && count == NODES_PER_TASK;
}

/* When there is much to tell, it rests for as long as the shadow has read. */
void shadow_run(void *argument)
{
    struct mds *mds = argument;
    const struct session *told = NULL;
    uint64_t connection = 0;

    for (uint64_t rest = TELLING_INTERVAL; mds_await_serving(mds) && mds_sleep(mds, rest);) {
        struct session *shadow = find_shadow(mds);
        uint64_t began = clock_now();

        if (shadow && (shadow != told || shadow->connection != connection))
            node_cache_retell(store_node_cache(mds->store));
        told = shadow;
        connection = shadow ? shadow->connection : 0;
        rest = shadow && tell(mds, shadow) ? MIN(clock_now() - began, TELLING_INTERVAL) : TELLING_INTERVAL;
    }
}

/* ---- Long reads ---- */

void mds_begin_holding_up(struct mds *mds)
{
    store_begin(mds->store);
    mds->held_up_at = NEVER;
}

int mds_end_holding_up(struct mds *mds, int error)
{
    mds->held_up_at = clock_now();
    return store_end(mds->store, error);
}

struct long_read {
    struct mds *mds;
    struct pace *pace; /* the caller's */
    struct root_pin pin;
};

static bool pin_lasts(void *argument, uint64_t bytes)
{
    struct long_read *read = argument;

    return pace_step(read->pace, bytes) && !read->mds->stopping &&
           store_pin_holds(read->mds->store, &read->pin);
}

static bool server_runs(void *mds, uint64_t bytes)
{
    (void)bytes;
    return !((const struct mds *)mds)->stopping;
}

static int read_pinned(struct mds *mds, wire_work work, struct pace *pace, wire_outcome *outcome,
                       bool at_home, bool *voided)
{
    struct long_read read = {.mds = mds, .pace = pace};

    store_checkpoint(mds->store);
    store_pin(mds->store, &read.pin);
    ITEMS(&work.as.reading, root) = (char *)read.pin.root;
    COUNT(&work.as.reading, root) = (unsigned)root_size(read.pin.root);
    int error = task_run(mds, at_home ? NULL : find_shadow(mds), &work,
                         &(struct pace){.goes_on = pin_lasts, .context = &read}, outcome);

    *voided = !store_pin_holds(mds->store, &read.pin);
    store_unpin(mds->store, &read.pin);
    return error;
}

static int read_holding_up(struct mds *mds, const wire_work *work, wire_outcome *outcome)
{
    struct workplace place = {.volume = mds->setup.volume,
                              .pace = &(struct pace){.goes_on = server_runs, .context = mds}};

    mds_begin_holding_up(mds);
    outcome->error = store_view_now(mds->store, &place.view);
    if (!outcome->error)
        mds->hooks->perform(&place, work, outcome);
    mds_end_holding_up(mds, 0);
    return outcome->error;
}

/* A view has the chunk table of its checkpoint, which may name a disk that has left since. And a server that
 * has a successor pins nothing (VIEW2). */
int shadow_read(struct mds *mds, wire_work_kind kind, const char *request, struct pace *pace,
                wire_outcome *outcome)
{
    wire_work work = {.kind = kind, .as.reading.request = (char *)request};
    const struct disk_table *disk_table = &mds->setup.volume->disk_table;
    bool voided = false;
    bool refused = false; /* by a shadow that is stopping, and may wait for this very read */

    *outcome = (wire_outcome){0};
    for (unsigned disturbances = 0; !mds->stopping && !pace->stopped;) {
        uint64_t generation = disk_table_generation(disk_table);
        bool holds_up = voided;
        int error = holds_up ? read_holding_up(mds, &work, outcome)
                             : read_pinned(mds, work, pace, outcome, refused, &voided);
        bool found_wrong = error == -EIO || error == -EBADMSG || error == -EUCLEAN;
        bool disturbed = found_wrong && generation != disk_table_generation(disk_table) &&
                         disturbances++ < DISTURBANCES_MAX;

        store_confirm(mds->store);
        if (error != -ECONNRESET && error != -ECANCELED && voided == holds_up && !disturbed)
            return error;
        WIRE_FREE(wire_outcome, outcome);
        *outcome = (wire_outcome){0};
        refused |= error == -ECANCELED && voided == holds_up;
    }
    return -ECANCELED;
}
