#include "mds/maintenance/scrub_groups.h"

#include "mds/core/tasks.h"
#include "mds/maintenance/regroup.h"

struct lane {
    struct job *job;
    struct session *worker;
    uint32_t leader;
    uint64_t bytes;
    bool done;
};

static uint64_t bytes_of(const struct mds *mds, uint64_t chunks)
{
    return chunks * mds->setup.volume->geometry.chunk_blocks * BLOCK_BYTES;
}

uint64_t scrub_groups_bytes(const struct mds *mds)
{
    const struct space_totals *totals = &store_space(mds->store)->totals;

    return bytes_of(mds, totals->coded_chunks + totals->parity_chunks);
}

/* What could be repaired of its files has been, by now. So a group that still has too few good units is
 * mirrored again, and gets parity that fits when it is next coded. */
static void scrub_group(void *argument)
{
    struct lane *lane = argument;
    struct job_record *record = &lane->job->record;
    struct regrouped result;

    lane->done = !regroup_scrub(lane->job->mds, lane->leader, lane->worker, &result);
    record->found += result.repaired;
    record->repaired += result.repaired;
    if (result.doubtful)
        regroup_dissolve(lane->job->mds, lane->leader, DISSOLVE_REGARDLESS);
}

/* Gives each lane the next group. */
static int fill_lanes(struct job *job, struct lane *lanes, size_t *count)
{
    struct store *store = job->mds->store;
    size_t wanted = *count;
    int error = 0;

    for (struct attempts attempts = {.in_passing = true}; store_attempt(store, &attempts);
         store_end(store, 0)) {
        uint64_t number = job->record.place.key.object;
        const struct chunk *chunk;

        for (*count = 0;
             *count < wanted && (error = store_next_chunk(store, SET_LEADERS, &number, &chunk)) == 0;
             ++*count) {
            lanes[*count].leader = (uint32_t)number++;
            lanes[*count].bytes = chunk->coding ? bytes_of(job->mds, group_size(&chunk->coding->group)) : 0;
        }
    }
    return error == -ENOENT ? 0 : error;
}

int scrub_groups(struct job *job)
{
    struct mds *mds = job->mds;
    struct job_place *place = &job->record.place;

    if (place->tree != TREE_OF_GROUPS && scrub_groups_bytes(mds))
        *place = (struct job_place){.phase = place->phase, .tree = TREE_OF_GROUPS};
    while (place->tree == TREE_OF_GROUPS) {
        struct lane lanes[HEAD_MAX + 1] = {{.job = job}};
        struct wait_group fibers = {0};
        size_t count = 1;
        size_t done = 0;
        uint64_t bytes = 0;

        sessions_for_each (session, mds) {
            if (maintenance_idle(mds, LEASE_DURATION) && tasks_accepted(session))
                lanes[count++] = (struct lane){job, .worker = session};
        }
        int error = fill_lanes(job, lanes, &count);

        if (error || !count)
            return error;
        for (size_t i = 0; i < count; i++)
            fiber_start(&fibers, scrub_group, &lanes[i]);
        wait_group_wait(&fibers);
        for (; done < count && lanes[done].done; done++) {
            bytes += lanes[done].bytes;
            place->key.object = lanes[done].leader + UINT64_C(1);
        }
        if (!(done ? job_yield(job, bytes) : job_wait(job, NULL)))
            return -ECANCELED;
    }
    return 0;
}
