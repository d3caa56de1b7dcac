#include "mds/maintenance/probation.h"

#include <stdio.h>

#include "mds/core/server.h"
#include "mds/maintenance/maintenance.h"
#include "mds/maintenance/survey.h"
#include "store/grants.h"
#include "volume/labels.h"

/* A disk that keeps failing is left out for longer each time. One that has lasted for the longest pause is
 * forgiven. */
#define PAUSE_MIN SECOND
#define PAUSE_MAX (600 * SECOND)

/* A dropped disk's way back. */
struct probation {
    uint64_t due;
    uint64_t pause_ns; /* it doubles each time that the disk is taken back */
    uint64_t taken_back_at;
    char problem[128];
};

struct probations {
    struct probation disks[DISK_MAX];
};

struct probations *probations_new(void)
{
    return memory_new(sizeof(struct probations));
}

const char *probation_problem(const struct mds *mds, unsigned disk)
{
    return mds->probations->disks[disk].problem;
}

static head_set fenced_heads(struct mds *mds)
{
    head_set fenced = 0;

    sessions_for_each (session, mds)
        fenced |= session->fenced ? head_bit(session->incarnation.head) : 0;
    return fenced;
}

static bool passes(struct mds *mds, unsigned index, struct probation *probation)
{
    struct volume *volume = mds->setup.volume;
    struct disk_entry disk = volume->disk_table.disks[index];
    struct poll_result poll = polls_ask(mds->setup.polls, volume->id, disk.id);
    head_set unable = poll.asked & ~poll.able;
    head_set absent = disk.suspects & ~poll.able & ~fenced_heads(mds);

    if (!poll.able)
        snprintf(probation->problem, sizeof probation->problem, "no head can use it");
    else if (unable)
        snprintf(probation->problem, sizeof probation->problem, "head %d cannot use it",
                 __builtin_ffs((int)unable));
    else if (absent)
        snprintf(probation->problem, sizeof probation->problem,
                 "head %d may still write to it; start that head, or fence it", __builtin_ffs((int)absent));
    else if (!volume->drives[index] || volume_write_label(volume, volume->drives[index], disk.id))
        snprintf(probation->problem, sizeof probation->problem, "it cannot be written");
    else
        return true;
    return false;
}

/* Checkpoints are held off from when its slabs are marked stale until it is back, or one would miss the disk
 * without that being noted. */
static int take_back(struct mds *mds, struct disk_table *disk_table, unsigned index)
{
    disk_table->disks[index].state = DISK_CURRENT;
    disk_table->disks[index].suspects = 0;
    store_begin(mds->store);
    store_hold_checkpoints(mds->store);
    store_note_dropped(mds->store);
    store_end(mds->store, 0);
    store_wait(mds->store, store_latest(mds->store));
    int error = maintenance_propose(mds, disk_table);

    store_release_checkpoints(mds->store);
    return error;
}

static void review(struct mds *mds, unsigned index)
{
    struct probation *probation = &mds->probations->disks[index];

    if (disk_table_of(mds)->disks[index].state != DISK_DROPPED) {
        probation->due = 0;
        *probation->problem = '\0';
        return;
    }
    if (clock_now() > probation->taken_back_at + PAUSE_MAX && !probation->due)
        probation->pause_ns = 0;
    if (!probation->due)
        probation->due = clock_now() + probation->pause_ns;
    /* Clients may be waiting for what only this disk holds (DISKS4). */
    if (clock_now() < probation->due && !survey_shortfall(mds).lost)
        return;
    struct disk_table disk_table = *disk_table_of(mds);

    if (passes(mds, index, probation) && take_back(mds, &disk_table, index) == 0)
        *probation = (struct probation){.pause_ns = MIN(MAX(2 * probation->pause_ns, PAUSE_MIN), PAUSE_MAX),
                                        .taken_back_at = clock_now()};
}

void probation_run(void *argument)
{
    struct mds *mds = argument;

    while (mds_await_serving(mds) && mds_sleep(mds, PAUSE_MIN)) {
        for (unsigned i = 0; i < disk_table_of(mds)->disk_count && !mds->stopping; i++)
            review(mds, i);
    }
}
