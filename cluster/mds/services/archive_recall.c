#include "mds/services/archive_recall.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/stat.h>

#include "base/log.h"
#include "mds/core/blobs.h"
#include "mds/core/extents.h"
#include "mds/core/inodes.h"
#include "mds/core/request.h"
#include "mds/core/server.h"
#include "mds/core/shares.h"
#include "mds/core/tokens.h"
#include "mds/services/archive.h"
#include "mds/services/archive_mover.h"
#include "mds/services/snapshots.h"

/* For so long, those who ask are told of a failure. Then it is tried again. */
#define FAILURE_MEMORY (2 * SECOND)
/* Beyond so many, those who ask are told to wait without being queued. */
enum { RECALLS_MAX = 1024 };
enum { RECALLS_AT_ONCE = 4 };

struct recaller {
    struct table recalls;
    struct semaphore recall_room;
    struct failed_recall failures[FAILED_RECALLS_MAX]; /* the latest first */
    size_t failure_count;
};

struct recall {
    struct table_entry entry;
    struct mds *mds;
    wire_handle file;
    int error;
    struct archive_exchange exchange; /* its file is the nameless one */
    uint64_t target;
    uint64_t rollbacks;
    uint64_t copied; /* blocks, as of the last step that was kept */
    uint64_t reached;
};

struct recaller *recaller_new(void)
{
    return memory_copy(&(struct recaller){.recall_room.left = RECALLS_AT_ONCE}, sizeof(struct recaller));
}

void recaller_free(struct mds *mds)
{
    table_fini(&mds->recaller->recalls);
    free(mds->recaller);
}

/* -EALREADY if it is back, or gone. */
static int read_offline(struct recall *recall, wire_attributes *file)
{
    int error = share_in_use(recall->mds, recall->file.share)
                    ? inode_read(recall->mds, recall->file.share, recall->file.inode, file)
                    : -ENOENT;

    if (error == -ENOENT ||
        (!error && (!(file->flags & FILE_OFFLINE) || (recall->target && recall->target != file->target))))
        return -EALREADY;
    return error;
}

static int make_scratch(struct request *request)
{
    struct recall *recall = request->context;
    struct mds *mds = request->mds;
    struct bytes name = {0};
    struct share share;
    wire_attributes file;
    uint64_t number;
    int error = read_offline(recall, &file);

    if (!error && file.flags & FILE_TRIMMING)
        return (error = extents_trim(mds, &file)) ? error : RUN_AGAIN;
    if (error || (error = archive_mover_prepare(mds, &recall->exchange)) ||
        (error = share_read(mds, live_share(file.handle.share), &share)) ||
        (error = inode_number(mds, &number)))
        return error;
    wire_attributes scratch =
        inode_blank(request, scratch_share(MIN(share.record.copies, MIRROR_COPIES_MAX)), number, S_IFREG);

    if ((error = blob_read(mds, tree_of(&file), file.target, &name)) == 0)
        snprintf(recall->exchange.name, sizeof recall->exchange.name, "%.*s", (int)name.size,
                 name.size ? (const char *)name.data : "");
    bytes_free(&name);
    recall->target = file.target;
    recall->rollbacks = snapshot_rollbacks(mds);
    recall->exchange.file = scratch.handle;
    recall->exchange.size = file.size;
    scratch.links = 0;
    scratch.flags = FILE_TRASHED; /* so that no head drops what it has written to it */
    return error || (error = inode_save(mds, &scratch)) ? error : inode_orphan(mds, &scratch);
}

static int take_blocks(struct request *request)
{
    struct recall *recall = request->context;
    wire_attributes scratch;
    wire_attributes read;
    int error = read_offline(recall, &read);

    if (error || (error = inode_read(request->mds, recall->exchange.file.share, recall->exchange.file.inode,
                                     &scratch)))
        return error;
    struct range blocks = {recall->copied, size_in_blocks(&read)};
    wire_attributes *file = &request_claim(request, &read, CLAIM_CHANGE)->attributes;

    /* A rollback has undone the earlier steps. */
    if (file->flags & FILE_TRIMMING || recall->rollbacks != snapshot_rollbacks(request->mds))
        return -EALREADY;
    if ((error = extents_share(request->mds, &scratch, file, &blocks, 0)))
        return error;
    recall->reached = range_empty(blocks) ? RANGE_END : blocks.start;
    if (range_empty(blocks)) {
        file->flags &= ~(uint32_t)FILE_OFFLINE;
        file->archived_blocks = 0;
        file->accessed = is_snapshot(file->handle.share) ? file->accessed : time_from_ns(request->now);
        error = blob_replace(request->mds, tree_of(file), &file->target, NULL, 0);
    }
    return error ? error : inode_save(request->mds, file);
}

static int bring_back(struct recall *recall)
{
    struct mds *mds = recall->mds;
    int error = request_own(mds, make_scratch, recall);

    if (error)
        return error;
    wire_handle scratch = recall->exchange.file;

    file_state_get(mds, &scratch)->references++;
    error = mds_detach(mds, archive_mover_get, &recall->exchange, sizeof recall->exchange);
    for (; !error && recall->copied != RANGE_END; recall->copied = recall->reached)
        error = request_own(mds, take_blocks, recall);
    tokens_take_back(mds, &scratch, 1, CLAIM_DOOM);
    file_state_let_go(mds, &scratch);
    return error;
}

static void forget_failure(struct recaller *recaller, const wire_handle *file)
{
    size_t kept = 0;

    for (size_t i = 0; i < recaller->failure_count; i++) {
        if (!handle_equal(&recaller->failures[i].file, file))
            recaller->failures[kept++] = recaller->failures[i];
    }
    recaller->failure_count = kept;
}

static void note_failure(struct recaller *recaller, const struct recall *recall)
{
    size_t kept = MIN(recaller->failure_count, FAILED_RECALLS_MAX - 1);

    memmove(recaller->failures + 1, recaller->failures, kept * sizeof *recaller->failures);
    recaller->failures[0] = (struct failed_recall){recall->file, clock_wall(), recall->error};
    recaller->failure_count = kept + 1;
}

static void run_recall(void *argument)
{
    struct recall *recall = argument;
    struct mds *mds = recall->mds;
    struct recaller *recaller = mds->recaller;

    semaphore_take(&recaller->recall_room, 1);

    int error = bring_back(recall);

    semaphore_give(&recaller->recall_room, 1);
    forget_failure(recaller, &recall->file);
    if (error && error != -EALREADY && error != -ECANCELED) {
        store_confirm(mds->store); /* a successor may have brought it back, and deleted its object */
        log_error("cannot bring inode %" PRIu64 " back from the archive: %s", recall->file.inode,
                  strerror(-error));
        recall->error = error == -ENOSPC ? error : -EIO;
        note_failure(recaller, recall);
        mds_sleep(mds, FAILURE_MEMORY);
    }
    table_remove(&recaller->recalls, &recall->entry);
    if (!error)
        archive_release(mds, &recall->exchange);
    free(recall);
}

int archive_recall(struct mds *mds, const wire_handle *file)
{
    struct table *recalls = &mds->recaller->recalls;
    struct recall *recall = TABLE_FIND(recalls, struct recall, file->share, file->inode);

    if (!recall && recalls->entries.count < RECALLS_MAX && !mds->stopping) {
        recall = memory_copy(&(struct recall){.mds = mds, .file = *file}, sizeof *recall);
        table_add(recalls, &recall->entry, file->share, file->inode);
        fiber_start(&mds->fibers, run_recall, recall);
    }
    return recall && recall->error ? recall->error : -EINPROGRESS;
}

size_t archive_failed_recalls(const struct mds *mds, struct failed_recall failures[FAILED_RECALLS_MAX])
{
    memcpy(failures, mds->recaller->failures, sizeof mds->recaller->failures);
    return mds->recaller->failure_count;
}
