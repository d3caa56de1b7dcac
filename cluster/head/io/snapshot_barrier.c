/* During a cut, each write to its shares is stable before it is acknowledged. The first such write would have
 * to wait for all that is dirty. So before that, writers are held to half the pace of the flushing until
 * little is left. */
#include "head/cache/file.h"

enum { EASING_ROUNDS = 16, PAGES_LEFT_MAX = 256 };

void snapshot_barrier_begin(struct mount *mount, struct range shares)
{
    struct cut *cut = &mount->cut;
    uint64_t serial = ++cut->serial;

    cut->shares = shares;
    cut->stage = BARRIER_EASING;
    cut->credit = PAGES_LEFT_MAX;
    for (unsigned round = 0; round < EASING_ROUNDS && flush_shares(mount, shares) > PAGES_LEFT_MAX;)
        round++;
    if (cut->serial != serial)
        return;
    cut->stage = BARRIER_IN_FORCE;
    condition_wake(&cut->eased);
    flush_shares(mount, shares);
}

void snapshot_barrier_end(struct mount *mount)
{
    mount->cut.serial++;
    mount->cut.stage = BARRIER_NONE;
    condition_wake(&mount->cut.eased);
}

void snapshot_barrier_pace(struct mount *mount, const wire_handle *file, uint64_t pages)
{
    struct cut *cut = &mount->cut;

    while (cut->stage == BARRIER_EASING && range_holds(cut->shares, file->share) && cut->credit <= 0)
        condition_wait(&cut->eased);
    cut->credit -= cut->stage == BARRIER_EASING && range_holds(cut->shares, file->share) ? (int64_t)pages : 0;
}

bool snapshot_barrier_in_force(const struct mount *mount, const wire_handle *file)
{
    return mount->cut.stage == BARRIER_IN_FORCE && range_holds(mount->cut.shares, file->share);
}

void snapshot_barrier_note_flushed(struct mount *mount, uint64_t pages)
{
    if (mount->cut.stage != BARRIER_EASING)
        return;
    mount->cut.credit += (int64_t)divide_up(pages, 2);
    condition_wake(&mount->cut.eased);
}
