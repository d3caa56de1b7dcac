#include "mds/maintenance/mover.h"

#include <errno.h>
#include <stdlib.h>

#include "base/memory.h"
#include "mds/core/tasks.h"
#include "mds/maintenance/maintenance.h"
#include "mds/maintenance/move.h"
#include "mds/maintenance/regroup.h"
#include "mds/maintenance/regroup_plan.h"
#include "store/chunks.h"

/* A choice keeps so many of the most urgent. The next one finds the others. */
enum { CANDIDATES_MAX = 1 << 16 };
/* Chunks that a head copies at once: while clients use the disks, and while they do not. */
enum { LANES_BUSY = 1, LANES_IDLE = 4 };
/* With so many maintenance locks, the discards of remnants have fallen behind. */
enum { LOCKS_AMPLE = 512 };
#define LOCKS_PAUSE (100 * MILLISECOND)

struct candidate {
    uint32_t chunk;
    unsigned urgency; /* the lowest goes first */
    bool is_group;
};

struct choice {
    struct mds *mds;
    const struct move_goal *goal;
    const struct ranges *passed_over;
    struct candidate *candidates;
    size_t count;
    uint64_t bytes;
    bool found;
    bool stuck; /* a chosen chunk cannot be moved */
};

struct mover {
    struct job *job;
    const struct move_goal *goal;
    struct ranges unreadable;
    unsigned lanes[HEAD_MAX + 1]; /* in use, by head; 0 is the server's own */
    struct wait_group fibers;
    struct condition lane_freed;
    uint64_t bytes; /* moved, and not yet counted in the job */
    bool moved;
};

struct lane {
    struct mover *mover;
    unsigned head;
    struct candidate candidate;
};

static int compare_candidates(const void *first, const void *second)
{
    const struct candidate *a = first;
    const struct candidate *b = second;

    return a->urgency != b->urgency ? ORDER_OF(a->urgency, b->urgency) : ORDER_OF(a->chunk, b->chunk);
}

static void keep_most_urgent(struct choice *choice)
{
    if (choice->count)
        qsort(choice->candidates, choice->count, sizeof *choice->candidates, compare_candidates);
    choice->count = MIN(choice->count, CANDIDATES_MAX);
}

/* Gives what it would write. A group is taken to have data in all its chunks. */
static bool can_move(struct mds *mds, const struct chunk *chunk, const struct move_goal *goal,
                     uint64_t *bytes)
{
    struct regroup_plan plan;
    struct move move;

    if (chunk->coding) {
        const struct parity_group *group = &chunk->coding->group;
        bool moves = regroup_plan_move(mds, group, (1U << group->data_count) - 1, goal, &plan);

        *bytes = moves ? regroup_plan_bytes(mds, &plan) : 0;
        return moves;
    }
    bool moves = move_plan(mds, chunk, goal, &move);

    *bytes = moves ? move_bytes(chunk, &move) : 0;
    return moves;
}

/* Those that are nearest to a loss come first, and among them the metadata. */
static void consider(void *context, const struct chunk *chunk)
{
    struct choice *choice = context;
    struct mds *mds = choice->mds;
    uint64_t bytes;

    if (!chunk_movable(chunk) || ranges_cover(choice->passed_over, range_of(chunk_number(chunk))) ||
        !choice->goal->chooses(mds, chunk, choice->goal))
        return;
    if (!can_move(mds, chunk, choice->goal, &bytes)) {
        choice->stuck = true;
        return;
    }
    unsigned urgency =
        2 * chunk_margin(disk_table_of(mds), chunk) + (chunk->record.use == CHUNK_METADATA ? 0 : 1);

    if (choice->count == 2 * (size_t)CANDIDATES_MAX)
        keep_most_urgent(choice);
    APPEND(choice->candidates, choice->count) =
        (struct candidate){chunk_number(chunk), urgency, chunk->coding};
    choice->bytes += bytes;
    choice->found = true;
}

bool mover_has_work(struct mds *mds, const struct move_goal *goal)
{
    struct choice choice = {.mds = mds, .goal = goal, .passed_over = &(struct ranges){0}};

    maintenance_scan(mds, SET_ROWS, consider, &choice, &choice.found);
    free(choice.candidates);
    return choice.found;
}

static void run_lane(void *argument)
{
    struct lane *lane = argument;
    struct mover *mover = lane->mover;
    struct mds *mds = mover->job->mds;
    struct session *worker = lane->head ? &mds->sessions[lane->head] : NULL;
    uint32_t chunk = lane->candidate.chunk;
    struct regrouped result;
    int error = lane->candidate.is_group ? regroup_move(mds, chunk, mover->goal, worker, &result)
                                         : move_chunk(mds, chunk, mover->goal, worker, &result.bytes);

    if (error == -EIO)
        ranges_add(&mover->unreadable, range_of(chunk));
    mover->moved |= !error;
    mover->bytes += result.bytes;
    mover->lanes[lane->head]--;
    condition_wake(&mover->lane_freed);
    free(lane);
}

/* The head that has least to do, the server's own first. */
static unsigned await_lane(struct mover *mover, bool only_own)
{
    struct mds *mds = mover->job->mds;

    for (;; condition_wait(&mover->lane_freed)) {
        unsigned lanes_max = maintenance_idle(mds, LEASE_DURATION) && !only_own ? LANES_IDLE : LANES_BUSY;
        unsigned best = 0;

        for (unsigned head = 1; head <= HEAD_MAX && !only_own; head++) {
            if (mover->lanes[head] < mover->lanes[best] && tasks_accepted(&mds->sessions[head]))
                best = head;
        }
        if (mover->lanes[best] < lanes_max)
            return best;
    }
}

static bool count_moved(struct mover *mover)
{
    uint64_t bytes = mover->bytes;

    mover->bytes = 0;
    return job_yield(mover->job, bytes);
}

/* Returns whether it has moved any, or -ECANCELED. A new disk table calls for a new choice. Metadata chunks
 * go one at a time, since each holds checkpoints off. */
static int move_all(struct mover *mover, const struct choice *choice)
{
    struct mds *mds = mover->job->mds;
    uint64_t generation = disk_table_generation(disk_table_of(mds));
    bool goes_on = true;

    mover->moved = false;
    for (size_t i = 0; i < choice->count && generation == disk_table_generation(disk_table_of(mds)); i++) {
        struct lane lane = {mover, await_lane(mover, choice->candidates[i].urgency % 2 == 0),
                            choice->candidates[i]};

        if (!(goes_on = count_moved(mover)))
            break;
        if (store_space(mds->store)->lock_count > LOCKS_AMPLE)
            mds_sleep(mds, LOCKS_PAUSE);
        mover->lanes[lane.head]++;
        fiber_start(&mover->fibers, run_lane, memory_copy(&lane, sizeof lane));
    }
    wait_group_wait(&mover->fibers);
    if (!count_moved(mover) || !goes_on)
        return -ECANCELED;
    return mover->moved || generation != disk_table_generation(disk_table_of(mds));
}

int mover_run(struct job *job, const struct move_goal *goal)
{
    struct mover mover = {.job = job, .goal = goal};
    int result = 1;

    while (result > 0) {
        struct choice choice = {.mds = job->mds, .goal = goal, .passed_over = &mover.unreadable};

        result = maintenance_scan(job->mds, SET_ROWS, consider, &choice, NULL);
        keep_most_urgent(&choice);
        job->record.bytes_total = job->record.bytes_done + choice.bytes;
        if (!result)
            result = move_all(&mover, &choice);
        if (!result && (choice.count || (choice.stuck && goal->insists))) {
            const char *why = choice.count ? NULL : "it waits for room, or for a disk that has failed";

            result = job_wait(job, why) ? 1 : -ECANCELED;
        }
        free(choice.candidates);
    }
    if (!result && mover.unreadable.count)
        result = job_fail(job, -EIO,
                          "some blocks cannot be read on any copy; scrub the volume to learn their files");
    ranges_clear(&mover.unreadable);
    return result;
}
