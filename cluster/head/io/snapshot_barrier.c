#include "head/io/snapshot_barrier.h"

#include "base/memory.h"
#include "head/mount/mount.h"

enum { EASING_ROUNDS = 16, PAGES_LEFT_MAX = 256 };

struct snapshot_barrier {
    enum { BARRIER_NONE, BARRIER_EASING, BARRIER_IN_FORCE } stage;
    struct range shares;
    uint64_t serial; /* counts up with each beginning and end */
    int64_t credit;  /* pages that writers may add */
    struct condition eased;
};

struct snapshot_barrier *snapshot_barrier_new(void)
{
    return memory_new(sizeof(struct snapshot_barrier));
}

void snapshot_barrier_begin(struct mount *mount, struct range shares, share_flusher *flush)
{
    struct snapshot_barrier *barrier = mount->snapshot_barrier;
    uint64_t serial = ++barrier->serial;

    barrier->shares = shares;
    barrier->stage = BARRIER_EASING;
    barrier->credit = PAGES_LEFT_MAX;
    for (unsigned round = 0; round < EASING_ROUNDS && flush(mount, shares) > PAGES_LEFT_MAX;)
        round++;
    if (barrier->serial != serial)
        return;
    barrier->stage = BARRIER_IN_FORCE;
    condition_wake(&barrier->eased);
    flush(mount, shares);
}

void snapshot_barrier_end(struct mount *mount)
{
    mount->snapshot_barrier->serial++;
    mount->snapshot_barrier->stage = BARRIER_NONE;
    condition_wake(&mount->snapshot_barrier->eased);
}

void snapshot_barrier_pace(struct mount *mount, const wire_handle *file, uint64_t pages)
{
    struct snapshot_barrier *barrier = mount->snapshot_barrier;

    while (barrier->stage == BARRIER_EASING && range_holds(barrier->shares, file->share) &&
           barrier->credit <= 0)
        condition_wait(&barrier->eased);
    if (barrier->stage == BARRIER_EASING && range_holds(barrier->shares, file->share))
        barrier->credit -= (int64_t)pages;
}

bool snapshot_barrier_in_force(const struct mount *mount, const wire_handle *file)
{
    return mount->snapshot_barrier->stage == BARRIER_IN_FORCE &&
           range_holds(mount->snapshot_barrier->shares, file->share);
}

void snapshot_barrier_note_flushed(struct mount *mount, uint64_t pages)
{
    if (mount->snapshot_barrier->stage != BARRIER_EASING)
        return;
    mount->snapshot_barrier->credit += (int64_t)divide_up(pages, 2);
    condition_wake(&mount->snapshot_barrier->eased);
}
