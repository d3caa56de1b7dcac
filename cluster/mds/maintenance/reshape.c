#include "mds/maintenance/reshape.h"

#include <errno.h>

#include "mds/core/format.h"
#include "mds/core/server.h"
#include "mds/maintenance/coder.h"
#include "mds/maintenance/jobs.h"
#include "mds/maintenance/maintenance.h"
#include "mds/maintenance/mover.h"
#include "mds/maintenance/scrub.h"
#include "store/chunks.h"
#include "store/maintenance_locks.h"
#include "volume/labels.h"

enum { PHASE_SCRUB, PHASE_MOVE };

struct reshaper {
    uint64_t rebuild_barred; /* the disk table's generation at which one failed or was cancelled */
};

struct reshaper *reshaper_new(void)
{
    return memory_new(sizeof(struct reshaper));
}

static bool touches_draining(const struct disk_table *disk_table, const struct chunk *chunk)
{
    disk_table_for_each (disk, disk_table) {
        if (disk->draining && chunk_on_disk(chunk, disk_table_index(disk_table, disk)))
            return true;
    }
    return false;
}

static bool has_other_copies(struct mds *mds, const struct chunk *chunk, const struct move_goal *goal)
{
    (void)goal;
    if (chunk->coding)
        return group_misshapen(disk_table_of(mds), &chunk->coding->group);
    return chunk->record.placement.copies != chunk_copies_wanted(disk_table_of(mds), &chunk->record);
}

/* A chunk that an administrator's job will move is left to that job, which can be paused; unless the chunk
 * lacks a copy. */
static bool needs_rebuilding(struct mds *mds, const struct chunk *chunk, const struct move_goal *goal)
{
    bool spoken_for = touches_draining(disk_table_of(mds), chunk) ||
                      (job_kind_has_fiber(mds, JOB_SET_COPIES) && has_other_copies(mds, chunk, goal));

    return !spoken_for || chunk_degraded(disk_table_of(mds), chunk);
}

static bool lies_on_disk(struct mds *mds, const struct chunk *chunk, const struct move_goal *goal)
{
    (void)mds;
    return chunk_on_disk(chunk, goal->disk);
}

const struct move_goal rebuilding = {.chooses = needs_rebuilding};
const struct move_goal setting_copies = {.chooses = has_other_copies, .insists = true};

struct move_goal goal_to_drain(unsigned disk, bool force)
{
    return (struct move_goal){.chooses = lies_on_disk, .disk = disk, .insists = true, .forces = force};
}

int run_rebuild(struct job *job)
{
    int result = mover_run(job, &rebuilding);

    if (result)
        job->mds->reshaper->rebuild_barred = disk_table_generation(disk_table_of(job->mds));
    return result;
}

bool rebuild_is_barred(const struct mds *mds)
{
    return mds->reshaper->rebuild_barred == disk_table_generation(disk_table_of(mds));
}

int run_rebalance(struct job *job)
{
    return mover_run(job, &(struct move_goal){.chooses = needs_rebuilding, .balances = true});
}

/* NULL once it has left. */
static struct disk_entry *drained_disk(const struct job *job, struct disk_table *disk_table)
{
    struct disk_entry *disk = &disk_table->disks[job->record.arguments[DRAIN_DISK] % DISK_MAX];

    return disk->state && disk->id == job->record.arguments[DRAIN_DISK_ID] ? disk : NULL;
}

static int begin_draining(struct mds *mds, struct disk_table *disk_table, void *job)
{
    struct disk_entry *disk = drained_disk(job, disk_table);

    (void)mds;
    if (!disk || disk->draining)
        return 0;
    disk->draining = ((struct job *)job)->record.arguments[DRAIN_FORCE] ? DRAINING_LOST : DRAINING;
    disk_table_lower_assurance(disk_table);
    return 1;
}

static int end_draining(struct mds *mds, struct disk_table *disk_table, void *job)
{
    struct disk_entry *disk = drained_disk(job, disk_table);

    (void)mds;
    if (!disk || !disk->draining)
        return 0;
    disk->draining = DRAINING_NOT;
    return 1;
}

static bool is_lost(const struct mds *mds, struct incarnation owner)
{
    const struct session *session = &mds->sessions[owner.head.number];

    return !incarnation_equal(owner, mds->setup.self) &&
           (session->state != SESSION_LIVE || !incarnation_equal(session->incarnation, owner));
}

/* Why a disk cannot leave yet; "" if that is soon over; or NULL. */
static const char *what_holds(struct mds *mds, unsigned disk)
{
    const struct disk_table *disk_table = disk_table_of(mds);

    for (unsigned i = 0; i < CONTROL_COPIES_MAX; i++) {
        if (disk_table->control[i].state && disk_table->control[i].disk == disk)
            return "";
    }
    if (!disk_table_current(disk_table, disk)) {
        maintenance_let_finish(mds);
        store_begin(mds->store);
        store_abandon_disk(mds->store, disk);
        store_end(mds->store, 0);
    }
    list_for_each (struct chunk, lock, &store_space(mds->store)->resident, residence) {
        if (!chunk_is_lock(lock))
            continue;
        const struct chunk *subject = space_peek(store_space(mds->store), lock->record.subject);
        const struct chunk *owned = lock->record.owner_head ? lock : subject;

        if (placement_on_disk(&lock->record.placement, disk) && owned->record.owner_head &&
            is_lost(mds, chunk_owner(owned)))
            return "a lost head may still write to the disk; start that head, or fence it";
    }
    return slabs_used(store_space(mds->store)->slabs.counts, disk) ? "" : NULL;
}

/* No root may name a disk that the disk table does not have. -EAGAIN if something has come back to it. */
static int let_go(struct job *job, unsigned index)
{
    struct mds *mds = job->mds;
    struct disk_table disk_table = *disk_table_of(mds);
    struct drive *drive = disk_table_current(&disk_table, index) ? mds->setup.volume->drives[index] : NULL;

    /* It counts among the disks that metadata may be missing on, until the reconciler has seen that none
     * is. */
    if (disk_table.disks[index].unhealed)
        return -EAGAIN;
    if (drive)
        drive_hold(drive);
    store_checkpoint(mds->store);
    disk_table.disks[index] = (struct disk_entry){0};
    int error =
        slabs_used(store_space(mds->store)->slabs.counts, index) || maintenance_propose(mds, &disk_table)
            ? -EAGAIN
            : 0;

    if (drive && !error)
        volume_remove_label(drive);
    if (drive)
        drive_release(drive);
    return error;
}

int run_drain(struct job *job)
{
    struct mds *mds = job->mds;
    struct move_goal goal = goal_to_drain((unsigned)job->record.arguments[DRAIN_DISK] % DISK_MAX,
                                          job->record.arguments[DRAIN_FORCE]);
    int error = maintenance_edit(mds, begin_draining, job);

    while (!error && drained_disk(job, &mds->setup.volume->disk_table) &&
           (error = mover_run(job, &goal)) == 0) {
        const char *obstacle = what_holds(mds, goal.disk);

        if ((obstacle || let_go(job, goal.disk)) && !job_wait(job, obstacle))
            error = -ECANCELED;
    }
    return error;
}

int undo_drain(struct job *job)
{
    return maintenance_edit(job->mds, end_draining, job);
}

void reshape_edit_layout(struct disk_table *disk_table, uint64_t copies, uint64_t data_columns)
{
    disk_table->data_copies = (uint8_t)MIN(MAX(copies, 1), COPIES_MAX);
    if (data_columns || disk_table->width != CONCATENATED)
        disk_table->width = (uint8_t)MIN(data_columns, GROUP_DATA_MAX);
    disk_table_lower_assurance(disk_table);
}

struct layout {
    uint64_t copies;
    uint64_t data_columns;
};

static int set_layout(struct mds *mds, struct disk_table *disk_table, void *context)
{
    const struct layout *layout = context;

    reshape_edit_layout(disk_table, layout->copies, layout->data_columns);
    return disk_table->data_copies != disk_table_of(mds)->data_copies ||
           disk_table->width != disk_table_of(mds)->width;
}

/* A copy is given up only after a scrub, since it may be the good one. Mirrored chunks are coded first, which
 * makes room, and spares them further copies. Groups of another shape are dissolved, and coded anew behind
 * the mover. */
int run_set_copies(struct job *job)
{
    uint64_t *arguments = job->record.arguments;
    int error = 0;

    if (job->record.place.phase == PHASE_SCRUB && arguments[COPIES_NEW] < arguments[COPIES_OLD])
        error = run_scrub(job);
    if (error)
        return error;
    job->record.place.phase = PHASE_MOVE;
    job_save(job);
    error = maintenance_edit(job->mds, set_layout,
                             &(struct layout){arguments[COPIES_NEW], arguments[COLUMNS_NEW]});
    if (error || (error = coder_code_all(job)) || (error = mover_run(job, &setting_copies)))
        return error;
    return coder_code_all(job);
}

int undo_set_copies(struct job *job)
{
    const uint64_t *arguments = job->record.arguments;

    return maintenance_edit(job->mds, set_layout,
                            &(struct layout){arguments[COPIES_OLD], arguments[COLUMNS_OLD]});
}
