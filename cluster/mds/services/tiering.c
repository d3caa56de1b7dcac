#include "mds/services/tiering.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/stat.h>

#include "mds/core/blobs.h"
#include "mds/core/directory.h"
#include "mds/core/extents.h"
#include "mds/core/format.h"
#include "mds/core/inodes.h"
#include "mds/core/request.h"
#include "mds/core/server.h"
#include "mds/core/shares.h"
#include "mds/core/tokens.h"
#include "mds/maintenance/jobs.h"
#include "mds/services/archive.h"
#include "mds/services/archive_mover.h"
#include "mds/services/archive_recall.h"
#include "mds/services/snapshots.h"
#include "store/grants.h"

enum { INODES_PER_STEP = 256, HOUR = 3600, DAY = 24 * HOUR };
#define RECALL_PAUSE (10 * MILLISECOND)

/* To make room, it passes over the share several times, and takes the files that have been idle longest
 * first. */
static const uint64_t idle_seconds[] = {365 * DAY, 90 * DAY, 30 * DAY, 7 * DAY, DAY, HOUR, 0};

/* Why a file stays where it is. */
enum verdict { MOVES, ARCHIVED, ON_DISK, TINY, SMALL, SPARSE, IN_USE, CHANGED, VERDICTS };

static const char *const reasons_to_stay[VERDICTS] = {
    [ARCHIVED] = "already in the archive",
    [ON_DISK] = "not in the archive",
    [TINY] = "too small (2 KiB or less)",
    [SMALL] = "smaller than the minimum size",
    [SPARSE] = "mostly holes",
    [IN_USE] = "not idle for long enough",
    [CHANGED] = "changed or deleted meanwhile",
};

struct tiering {
    struct job *job;
    wire_attributes file; /* mode 0: none was chosen */
    uint64_t next;
    uint64_t rollbacks;
    uint64_t stayed[VERDICTS]; /* files, in this pass and on this server */
    bool resumed;              /* in the middle of this pass */
    struct archive_exchange exchange;
};

/* A file that is inline frees nothing, and the archive would hold every hole of a sparse one. */
static enum verdict judge(const struct job *job, const wire_attributes *file, uint64_t now)
{
    const uint64_t *arguments = job->record.arguments;
    int64_t used = MAX(file->accessed.seconds, file->modified.seconds);
    uint64_t idle = used < 0 ? UINT64_MAX : now / SECOND - MIN(now / SECOND, (uint64_t)used);

    if (!arguments[TIER_OUT])
        return file->flags & FILE_OFFLINE ? MOVES : ON_DISK;
    if (file->flags & FILE_OFFLINE)
        return ARCHIVED;
    if (file->size <= ITEM_MAX)
        return TINY;
    if (file->size < arguments[TIER_MIN_BYTES])
        return SMALL;
    if (size_in_blocks(file) / 4 > file->blocks)
        return SPARSE;
    if (idle <
        MAX(arguments[TIER_IDLE_SECONDS], idle_seconds[job->record.place.phase % COUNT_OF(idle_seconds)]))
        return IN_USE;
    return MOVES;
}

static bool is_chosen(struct request *request, struct tiering *work)
{
    const wire_attributes *file = &work->file;
    uint64_t top = work->job->record.arguments[TIER_TOP];
    wire_attributes directory;

    if (!S_ISREG(file->mode) || !file->links)
        return false;
    if (top != ROOT_INODE && file->handle.inode != top &&
        (inode_read(request->mds, file->handle.share, file->parent, &directory) ||
         directory_is_within(request, &directory, top) <= 0))
        return false;
    enum verdict verdict = judge(work->job, file, request->now);

    if (verdict != MOVES)
        work->stayed[verdict]++;
    return verdict == MOVES;
}

/* -ENOENT at the end. */
static int find_file(struct request *request)
{
    struct tiering *work = request->context;
    const struct job_record *record = &work->job->record;
    uint64_t top = record->arguments[TIER_TOP];
    struct item item;
    int error = share_in_use(request->mds, record->place.tree)
                    ? inode_read(request->mds, record->place.tree, top, &work->file)
                    : -ENOENT;
    struct range inodes =
        !error && S_ISDIR(work->file.mode) ? (struct range){FIRST_INODE, BLOB_BIT} : range_of(top);

    work->next = MAX(record->place.key.object, inodes.start);
    for (unsigned i = 0; !error && i < INODES_PER_STEP; i++) {
        if ((error = store_next(request->store, (struct tree_id){record->place.tree},
                                (struct key){work->next, 0, 0}, &item)) ||
            item.key.object >= inodes.end)
            return error ? error : -ENOENT;
        work->next = item.key.object + 1;
        if (inode_read(request->mds, record->place.tree, item.key.object, &work->file) == 0 &&
            is_chosen(request, work))
            return 0;
    }
    work->file.mode = 0;
    return error;
}

/* With what the heads have not flushed. */
static int look_again(struct request *request)
{
    struct tiering *work = request->context;
    wire_attributes *file;
    int error = inode_open(request, &work->file.handle, CLAIM_LOOK, &file);

    if (error)
        return error;
    work->file = *file;
    return judge(work->job, file, request->now) == MOVES
               ? archive_mover_prepare(request->mds, &work->exchange)
               : -EAGAIN;
}

/* TIER2. */
static int take_offline(struct request *request)
{
    struct tiering *work = request->context;
    wire_attributes *file;
    int error = inode_open(request, &work->file.handle, CLAIM_LOOK | CLAIM_CHANGE, &file);

    if (error)
        return error;
    request_claim_data(request_claim(request, file, 0), DATA_WRITE, RANGE_ALL);
    if (file->change != work->file.change || file->flags & FILE_OFFLINE ||
        work->rollbacks != snapshot_rollbacks(request->mds))
        return -EAGAIN;
    file->flags |= FILE_OFFLINE;
    file->archived_blocks = MIN(file->blocks, size_in_blocks(file));
    error = blob_replace(request->mds, tree_of(file), &file->target, work->exchange.name,
                         strlen(work->exchange.name));
    return error ? error : extents_trim(request->mds, file);
}

static int send_out(struct tiering *work)
{
    struct mds *mds = work->job->mds;

    /* TIER5: the archive is chosen under the lock. */
    archive_lock(mds, RWLOCK_SHARED);
    work->rollbacks = snapshot_rollbacks(mds);
    int error = request_own(mds, look_again, work);

    if (error) {
        archive_unlock(mds);
        return error;
    }
    work->exchange.file = work->file.handle;
    work->exchange.size = work->file.size;
    if ((error = mds_detach(mds, archive_mover_put, &work->exchange, sizeof work->exchange)) == 0)
        error = request_own(mds, take_offline, work);
    archive_unlock(mds);
    if (error)
        archive_release(mds, &work->exchange);
    else
        extents_finish_trimming(mds, work->file.handle);
    return error;
}

static int ask_for_recall(struct request *request)
{
    const struct tiering *work = request->context;
    wire_attributes *file;
    int error = inode_open(request, &work->file.handle, 0, &file);

    return error || !(file->flags & FILE_OFFLINE) ? error : archive_recall(request->mds, &file->handle);
}

static int bring_in(struct tiering *work)
{
    int error;

    while ((error = request_own(work->job->mds, ask_for_recall, work)) == -EINPROGRESS)
        mds_sleep(work->job->mds, RECALL_PAUSE);
    return error;
}

static bool has_room_enough(const struct job *job)
{
    struct store_usage usage = store_usage(job->mds->store, 0);
    uint64_t percent = job->record.arguments[TIER_UNTIL_PERCENT];

    return percent && (usage.blocks_total - MIN(usage.blocks_total, usage.blocks_free)) * 100 <=
                          usage.blocks_total * percent;
}

/* The server knows a file's size only once it is flushed. */
static void flush_share(const struct job *job)
{
    tokens_ask_all(job->mds, &(wire_recall){.kind = RECALL_QUOTA,
                                            .range = range_to_wire(range_of(job->record.place.tree))});
}

/* A file that changes or goes meanwhile is passed over. So is one that cannot be read, which is counted. */
static int take_step(struct tiering *work)
{
    struct job *job = work->job;
    struct job_place *place = &job->record.place;
    bool out = job->record.arguments[TIER_OUT];
    int error = request_own(job->mds, find_file, work);

    if (error == -ENOENT && place->phase + 1 < COUNT_OF(idle_seconds)) {
        *place = (struct job_place){.phase = place->phase + 1, .tree = place->tree};
        memset(work->stayed, 0, sizeof work->stayed);
        work->resumed = false;
        return 0;
    }
    if (error)
        return error;
    if (!work->file.mode) {
        place->key.object = work->next;
        return job_yield(job, 0) ? 0 : -ECANCELED;
    }
    error = out ? send_out(work) : bring_in(work);
    if (error == -ECANCELED)
        return job_wait(job, NULL) ? 0 : error;
    if (error == -EIO && out)
        return job_fail(job, error, "the archive does not take files; the log of head %u says why",
                        job->mds->setup.self.head.number);
    if (error == -ENOSPC)
        return error;
    if (error == -EIO || error == -EBADMSG)
        job->record.found++;
    else if (error)
        work->stayed[CHANGED]++;
    else
        job->record.arguments[TIER_MOVED]++;
    place->key.object = work->next;
    return job_yield(job, error ? 0 : work->file.size) ? 0 : -ECANCELED;
}

/* As "nothing moved; 3 skipped: 1 mostly holes, 2 not idle for long enough". */
static void sum_up(const struct tiering *work, uint64_t moved, bool had_room, char *text, size_t size)
{
    struct bytes words = {0};
    const char *separator = ": ";
    uint64_t stayed = 0;

    for (enum verdict verdict = 0; verdict < VERDICTS; verdict++)
        stayed += work->stayed[verdict];
    if (moved)
        bytes_print(&words, "%" PRIu64 " %s moved", moved, moved == 1 ? "file" : "files");
    else
        bytes_print(&words, "nothing moved");
    if (had_room)
        bytes_print(&words, "; the filesystem is at most %" PRIu64 "%% full",
                    work->job->record.arguments[TIER_UNTIL_PERCENT]);
    else if (!moved && !stayed && !work->resumed)
        bytes_print(&words, "; there is no file to move");
    if (stayed)
        bytes_print(&words, "; %s%" PRIu64 " skipped", work->resumed ? "at least " : "", stayed);
    for (enum verdict verdict = 0; verdict < VERDICTS; verdict++) {
        if (work->stayed[verdict]) {
            bytes_print(&words, "%s%" PRIu64 " %s", separator, work->stayed[verdict],
                        reasons_to_stay[verdict]);
            separator = ", ";
        }
    }
    snprintf(text, size, "%s", words.data);
    bytes_free(&words);
}

/* As a foreign client does, it waits for what SMB clients have cached. */
int run_tier(struct job *job)
{
    struct tiering work = {.job = job, .resumed = job->record.place.key.object};
    int error = 0;

    request_context()->foreign = true;
    flush_share(job);
    while (!error && !has_room_enough(job))
        error = take_step(&work);
    if (error && error != -ENOENT)
        return error;
    archive_sweep(job->mds);
    if (job->record.found)
        return job_fail(job, -EIO, "%" PRIu64 " of the files could not be read; the log of head %u says why",
                        job->record.found, job->mds->setup.self.head.number);
    sum_up(&work, job->record.arguments[TIER_MOVED], !error, job->record.problem, sizeof job->record.problem);
    return 0;
}

uint32_t tiering_first_phase(const struct job_record *record)
{
    return record->arguments[TIER_UNTIL_PERCENT] ? 0 : COUNT_OF(idle_seconds) - 1;
}

int tiering_count(struct request *request, const struct job_record *record, uint64_t *files, uint64_t *bytes)
{
    struct job job = {.mds = request->mds, .record = *record};
    struct tiering work = {.job = &job};
    int error = 0;

    flush_share(&job);
    job.record.place.phase = COUNT_OF(idle_seconds) - 1;
    for (; !has_room_enough(&job) && (error = request_step(request, find_file, &work)) == 0; fiber_yield()) {
        job.record.place.key.object = work.next;
        if (work.file.mode) {
            ++*files;
            *bytes += work.file.size;
        }
    }
    return error == -ENOENT ? 0 : error;
}
