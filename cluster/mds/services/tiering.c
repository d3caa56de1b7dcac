/* The job that moves a share's files to the archive, or brings them back. */
#include "mds/services/archive.h"

#include <errno.h>
#include <inttypes.h>
#include <sys/stat.h>

#include "mds/directory.h"
#include "mds/extents.h"
#include "mds/tokens.h"
#include "mds/usage.h"

/* The job's arguments. */
enum { TIER_OUT, TIER_TOP, TIER_IDLE_SECONDS, TIER_MIN_BYTES, TIER_UNTIL_PERCENT };
enum { INODES_PER_STEP = 256, HOUR = 3600, DAY = 24 * HOUR };
#define RECALL_PAUSE (10 * MILLISECOND)

/* To make room, it passes over the share several times, and takes the files that have been idle longest
 * first. */
static const uint64_t idle_seconds[] = {365 * DAY, 90 * DAY, 30 * DAY, 7 * DAY, DAY, HOUR, 0};

struct tiering {
    struct job *job;
    wire_attributes file; /* mode 0: none was chosen */
    uint64_t next;
    uint64_t rollbacks;
    struct trip trip;
};

/* A file that is inline frees nothing, and the archive would hold every hole of a sparse one. */
static bool may_go(const struct job *job, const wire_attributes *file, uint64_t now)
{
    const uint64_t *arguments = job->record.arguments;
    int64_t used = MAX(file->accessed.seconds, file->modified.seconds);
    uint64_t idle = used < 0 ? UINT64_MAX : now / SECOND - MIN(now / SECOND, (uint64_t)used);

    return !(file->flags & FILE_OFFLINE) && file->size > ITEM_MAX &&
           file->size >= arguments[TIER_MIN_BYTES] && size_in_blocks(file) / 4 <= file->blocks &&
           idle >= MAX(arguments[TIER_IDLE_SECONDS],
                       idle_seconds[job->record.place.phase % COUNT_OF(idle_seconds)]);
}

static bool is_chosen(struct request *request, const struct job *job, const wire_attributes *file)
{
    uint64_t top = job->record.arguments[TIER_TOP];
    wire_attributes directory;

    if (!S_ISREG(file->mode) || !file->links ||
        !(job->record.arguments[TIER_OUT] ? may_go(job, file, request->now) : file->flags & FILE_OFFLINE))
        return false;
    return file->handle.inode == top ||
           (inode_read(request->mds, file->handle.share, file->parent, &directory) == 0 &&
            directory_is_within(request, &directory, top) > 0);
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
            is_chosen(request, work->job, &work->file))
            return courier_prepare(request->mds, &work->trip);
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
    return may_go(work->job, file, request->now) ? 0 : -EAGAIN;
}

/* H2. */
static int take_offline(struct request *request)
{
    struct tiering *work = request->context;
    wire_attributes *file;
    int error = inode_open(request, &work->file.handle, CLAIM_LOOK | CLAIM_CHANGE, &file);

    if (error)
        return error;
    request_claim_data(request_claim(request, file, 0), DATA_WRITE, RANGE_ALL);
    if (file->change != work->file.change || file->flags & FILE_OFFLINE ||
        work->rollbacks != request->mds->rollbacks)
        return -EAGAIN;
    file->flags |= FILE_OFFLINE;
    file->archived_blocks = MIN(file->blocks, size_in_blocks(file));
    error =
        blob_replace(request->mds, tree_of(file), &file->target, work->trip.name, strlen(work->trip.name));
    return error ? error : extents_trim(request->mds, file);
}

static int send_out(struct tiering *work)
{
    struct mds *mds = work->job->mds;

    work->rollbacks = mds->rollbacks;
    int error = request_own(mds, look_again, work);

    if (error)
        return error;
    work->trip.file = work->file.handle;
    work->trip.size = work->file.size;
    gate_enter(&mds->archive->putting, GATE_SHARED);
    if ((error = mds_detach(mds, courier_put, &work->trip, sizeof work->trip)) == 0)
        error = request_own(mds, take_offline, work);
    gate_leave(&mds->archive->putting);
    if (error)
        archive_release(mds, &work->trip);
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
        return 0;
    }
    if (error)
        return error;
    error = !work->file.mode ? -EAGAIN : out ? send_out(work) : bring_in(work);
    if (error == -ECANCELED)
        return job_wait(job, NULL) ? 0 : error;
    if (error == -EIO && out)
        return job_fail(job, error, "the archive does not take files; the log of head %u says why",
                        job->mds->setup.self.head.number);
    if (error == -ENOSPC)
        return error;
    job->record.found += error == -EIO || error == -EBADMSG;
    place->key.object = work->next;
    return job_breathe(job, error ? 0 : work->file.size) ? 0 : -ECANCELED;
}

/* As a foreign client does, it waits for what SMB clients have cached. */
int run_tier(struct job *job)
{
    struct tiering work = {.job = job};
    int error = 0;

    fiber_errand()->foreign = true;
    flush_share(job);
    while (!error && !has_room_enough(job))
        error = take_step(&work);
    if (error && error != -ENOENT)
        return error;
    archive_sweep(job->mds);
    return job->record.found
               ? job_fail(job, -EIO, "%" PRIu64 " files could not be read; the log of head %u says why",
                          job->record.found, job->mds->setup.self.head.number)
               : 0;
}

static int order_tiering(struct order *order, bool out)
{
    struct job_record record = {.kind = JOB_TIER, .arguments[TIER_OUT] = out};
    uint64_t *arguments = record.arguments;
    struct usage_record usage;
    wire_attributes top;
    struct share share;
    int error = order_share(order, "share", &share);

    if (error || (error = order_file(order, share.id, "path", &top)) ||
        (error = order_number(order, "idle_seconds", &arguments[TIER_IDLE_SECONDS])) ||
        (error = order_number(order, "min_bytes", &arguments[TIER_MIN_BYTES])) ||
        (error = order_number(order, "until_percent", &arguments[TIER_UNTIL_PERCENT])) ||
        (error = usage_read(order->mds, tree_of(&top), account_of(ACCOUNT_SHARE, 0), &usage)))
        return error;
    if ((error = courier_prepare(order->mds, &(struct trip){0})))
        return error == -ENOMEDIUM
                   ? order_refuse(order, error, "the filesystem has no archive; set one first")
                   : error;
    if ((out && top.handle.share != share.id) || top.handle.inode == SNAPSHOTS_INODE)
        return order_refuse(order, -EROFS, "the files of snapshots stay where they are");
    arguments[TIER_TOP] = top.handle.inode;
    arguments[TIER_UNTIL_PERCENT] = out ? MIN(arguments[TIER_UNTIL_PERCENT], 100) : 0;
    record.place = (struct job_place){.phase = arguments[TIER_UNTIL_PERCENT] ? 0 : COUNT_OF(idle_seconds) - 1,
                                      .tree = top.handle.share};
    record.bytes_total = S_ISDIR(top.mode) ? usage.blocks * BLOCK_BYTES : top.size;
    return job_order(order, record, share.record.name);
}

int order_tier_out(struct order *order)
{
    return order_tiering(order, true);
}

int order_tier_in(struct order *order)
{
    return order_tiering(order, false);
}
