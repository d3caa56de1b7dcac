#include "mds/core/snapshot_locks.h"

#include <errno.h>

#include "mds/core/shares.h"

#define LOCK_CLOCK_KEY ((struct key){0, KIND_LOCK_CLOCK, 0})

/* Gives the record as it would be stored now. */
static int read_clock(struct mds *mds, struct lock_clock_record *clock, bool *runs)
{
    *clock = (struct lock_clock_record){0};
    int error = store_read(mds->store, TREE_CATALOG, LOCK_CLOCK_KEY, clock, sizeof *clock);

    if (error && error != -ENOENT)
        return error;
    if (!mds->lock_clock.started)
        mds->lock_clock = (struct lock_clock){true, clock->now - clock_now()};
    *runs = clock->last_lock_ends > clock->now;
    clock->now = MAX(clock->now, clock_now() + mds->lock_clock.lead);
    return 0;
}

static int save_clock(struct mds *mds, const struct lock_clock_record *clock)
{
    return store_put(mds->store, TREE_CATALOG, LOCK_CLOCK_KEY, clock, sizeof *clock);
}

int snapshot_lock(struct mds *mds, struct share *snapshot, uint64_t seconds)
{
    struct lock_clock_record clock;
    int error = read_clock(mds, &clock, &(bool){false});

    if (error)
        return error;
    snapshot->record.locked_until = MAX(snapshot->record.locked_until, clock.now + seconds * SECOND);
    clock.last_lock_ends = MAX(clock.last_lock_ends, snapshot->record.locked_until);
    return (error = save_clock(mds, &clock)) ? error : share_save(mds, snapshot);
}

static int latest_end_in(struct mds *mds, uint64_t share, uint64_t *end)
{
    struct share snapshot = {.id = share};
    int error;

    for (*end = 0; (error = snapshot_next(mds, &snapshot)) == 0;)
        *end = MAX(*end, snapshot.record.locked_until);
    return error == -ENOENT ? 0 : error;
}

int snapshot_lock_left(struct mds *mds, const struct share *tree, uint64_t *seconds)
{
    struct lock_clock_record clock;
    int error = read_clock(mds, &clock, &(bool){false});
    uint64_t end = clock.last_lock_ends;

    if (!error && tree && is_snapshot(tree->id))
        end = tree->record.locked_until;
    else if (!error && tree && end > clock.now)
        error = latest_end_in(mds, tree->id, &end);
    *seconds = divide_up(end - MIN(end, clock.now), SECOND);
    return error;
}

static int tick(struct mds *mds)
{
    struct lock_clock_record clock;
    bool runs = false;
    int error = read_clock(mds, &clock, &runs);

    return error || !runs ? error : save_clock(mds, &clock);
}

void lock_clock_run(void *argument)
{
    struct mds *mds = argument;

    for (bool serves = mds_await_serving(mds); serves; serves = mds_sleep(mds, LOCK_CLOCK_TICK)) {
        for (struct attempts attempts = {0}; store_attempt(mds->store, &attempts);)
            store_end(mds->store, tick(mds));
    }
}
