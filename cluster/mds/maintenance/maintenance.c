#include "mds/maintenance/maintenance.h"

#include <errno.h>

#include "mds/core/server.h"
#include "mds/maintenance/mover.h"
#include "store/chunks.h"

#define PROPOSAL_PAUSE (50 * MILLISECOND)

struct maintenance {
    struct rwlock chunk_work; /* shared by all who work on a chunk */
    struct ranges busy;       /* those chunks */
    struct condition chunk_done;
    struct condition called;
    uint64_t calls;
};

struct maintenance *maintenance_new(void)
{
    return memory_new(sizeof(struct maintenance));
}

void maintenance_call(struct mds *mds)
{
    mds->maintenance->calls++;
    condition_wake(&mds->maintenance->called);
}

bool maintenance_rest(struct mds *mds, uint64_t *seen, uint64_t duration_ns)
{
    if (mds_await_serving(mds) && *seen == mds->maintenance->calls)
        condition_wait_until(&mds->maintenance->called,
                             duration_ns == NEVER ? NEVER : clock_now() + duration_ns);
    *seen = mds->maintenance->calls;
    return !mds->stopping;
}

void maintenance_begin_chunk_work(struct mds *mds, uint32_t chunk)
{
    struct maintenance *maintenance = mds->maintenance;

    rwlock_lock(&maintenance->chunk_work, RWLOCK_SHARED);
    while (ranges_cover(&maintenance->busy, range_of(chunk)))
        condition_wait(&maintenance->chunk_done);
    ranges_add(&maintenance->busy, range_of(chunk));
}

void maintenance_end_chunk_work(struct mds *mds, uint32_t chunk)
{
    struct maintenance *maintenance = mds->maintenance;

    assert(ranges_cover(&maintenance->busy, range_of(chunk))); /* MAINT1 */
    ranges_remove(&maintenance->busy, range_of(chunk));
    if (!maintenance->busy.count)
        ranges_clear(&maintenance->busy);
    condition_wake(&maintenance->chunk_done);
    rwlock_unlock(&maintenance->chunk_work);
}

void maintenance_let_finish(struct mds *mds)
{
    rwlock_lock(&mds->maintenance->chunk_work, RWLOCK_EXCLUSIVE);
    rwlock_unlock(&mds->maintenance->chunk_work);
}

int maintenance_scan(struct mds *mds, unsigned set, chunk_visitor *visit, void *context, const bool *enough)
{
    struct chunk_scan scan = {set, visit, context, 0};
    int result = 1;

    while (result > 0 && !(enough && *enough))
        result = mds->stopping ? -ECANCELED : store_scan_chunks(mds->store, &scan);
    return MIN(result, 0);
}

bool maintenance_idle(const struct mds *mds, uint64_t duration_ns)
{
    return clock_now() >= mds->busy_at + duration_ns;
}

int maintenance_propose(struct mds *mds, struct disk_table *edited)
{
    uint64_t basis = disk_table_generation(edited);

    disk_table_advance(edited);
    return mds->stopping ? -ECANCELED : disk_tables_propose(mds->setup.disk_tables, basis, edited);
}

int maintenance_edit(struct mds *mds, disk_table_editor *edit, void *context)
{
    do {
        struct disk_table disk_table = *disk_table_of(mds);
        int result = edit(mds, &disk_table, context);

        if (result <= 0 || (result = maintenance_propose(mds, &disk_table)) == 0)
            return result;
    } while (mds_sleep(mds, PROPOSAL_PAUSE));
    return -ECANCELED;
}
