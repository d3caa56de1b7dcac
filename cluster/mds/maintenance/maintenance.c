#include "mds/maintenance/maintenance.h"

#include <errno.h>

#include "mds/core/server.h"
#include "mds/maintenance/mover.h"

#define PROPOSAL_PAUSE (50 * MILLISECOND)

struct maintenance {
    struct mutex chunk_work;
    struct condition called;
    uint64_t calls;
    struct shortfall shortfall;
    uint64_t shortfall_generation; /* of the disk table */
    uint64_t shortfall_good_until;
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

void maintenance_begin_chunk_work(struct mds *mds)
{
    mutex_lock(&mds->maintenance->chunk_work);
}

void maintenance_end_chunk_work(struct mds *mds)
{
    mutex_unlock(&mds->maintenance->chunk_work);
}

void maintenance_let_finish(struct mds *mds)
{
    maintenance_begin_chunk_work(mds);
    maintenance_end_chunk_work(mds);
}

void maintenance_unlock_chunk(struct mds *mds, const struct chunk *lock)
{
    assert(mutex_held(&mds->maintenance->chunk_work)); /* MAINT1 */
    store_begin(mds->store);
    store_unlock_chunk(mds->store, lock);
    store_end(mds->store, 0);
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

/* Counting holds up the whole server, and is asked for often. So the more chunks, the longer a count is kept.
 */
struct shortfall maintenance_shortfall(struct mds *mds)
{
    const struct disk_table *disk_table = disk_table_of(mds);
    const struct table *chunks = &store_space(mds->store)->chunks;
    struct maintenance *maintenance = mds->maintenance;
    struct shortfall *kept = &maintenance->shortfall;

    if (maintenance->shortfall_generation == disk_table_generation(disk_table) &&
        clock_now() < maintenance->shortfall_good_until)
        return *kept;
    *kept = (struct shortfall){0};
    maintenance->shortfall_generation = disk_table_generation(disk_table);
    maintenance->shortfall_good_until = clock_now() + chunks->entries.count * 20 * MICROSECOND;
    table_for_each (struct chunk, chunk, chunks) {
        if (!chunk->used || chunk->record.use == CHUNK_GONE)
            continue;
        if (chunk_lost(disk_table, chunk))
            kept->lost++;
        else if (chunk_degraded(disk_table, chunk))
            kept->degraded++;
    }
    return *kept;
}
