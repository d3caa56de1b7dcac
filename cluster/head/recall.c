#include "head/recall.h"

#include <stdlib.h>

#include "base/memory.h"
#include "base/trace.h"
#include "head/cache/file.h"
#include "head/cache/pages.h"
#include "head/clients/leases.h"
#include "head/io/flush.h"
#include "head/io/log.h"
#include "head/io/snapshot_barrier.h"
#include "head/io/write_behind.h"
#include "head/mount/mount.h"
#include "head/space/allocator.h"
#include "head/space/quota_reservation.h"
#include "head/tokens/tokens.h"
#include "head/uplink/uplink.h"

struct recall {
    struct mount *mount;
    struct file *file;
    uint64_t connection;
    wire_recall message;
};

static bool needs_flush(const struct file *file, const wire_recall *recall)
{
    bool loses_writing =
        recall->bits & TOKEN_MODIFY || recall->mode != DATA_NONE || recall->warnings & WARNING_DOOMED;

    return loses_writing && file_unflushed(file);
}

static void give_up(struct file *file, const wire_recall *recall)
{
    while (file->users || needs_flush(file, recall)) {
        if (file->users)
            condition_wait(&file->quieter);
        else
            file_flush(file);
    }
    token_set_remove(&file->tokens, recall);
    file->doomed |= recall->warnings & (WARNING_DOOMED | WARNING_VOID);
    if (recall->warnings & WARNING_VOID)
        file->pending.change = 0;
    file->alone = false;
    cache_withdraw_file(file->mount->cache, &file->cached);
    if (recall->mode == DATA_WRITE)
        cache_drop_range(file->mount->cache, &file->cached, range_from_wire(recall->range));
    file_publish(file);
    file->recalls--;
    condition_wake(&file->quieter);
    file_unreference(file);
}

/* A recall from an earlier connection is carried out all the same: having less is always safe. */
static void answer_recall(void *argument)
{
    struct recall *recall = argument;
    struct mount *mount = recall->mount;

    request_context()->trace = recall->message.trace;
    if (recall->message.kind == RECALL_SPACE) {
        log_give_way(mount);
        flush_all(mount);
        allocator_return_spare(mount);
    } else if (recall->message.kind == RECALL_QUOTA) {
        flush_shares(mount, range_from_wire(recall->message.range));
        quota_reservations_return(mount, range_from_wire(recall->message.range));
    } else if (recall->message.kind == RECALL_BARRIER) {
        snapshot_barrier_begin(mount, range_from_wire(recall->message.range), flush_shares);
    } else if (recall->message.kind == RECALL_LOG) {
        log_catch_up(mount);
    } else if (recall->file) {
        give_up(recall->file, &recall->message);
    }
    trace("a recall of inode %" PRIu64 " is answered", recall->message.file.inode);
    if (recall->connection == uplink_status(mount).connection)
        uplink_send(mount, &(wire_upward){.kind = UP_RETURN, .as.recall = recall->message.id});
    free(recall);
}

void recall_start(struct mount *mount, const wire_recall *message)
{
    struct recall recall = {mount,
                            message->kind == RECALL_TOKENS ? file_by_number(mount, &message->file) : NULL,
                            uplink_status(mount).connection, *message};

    if (recall.file && !leases_allow_recall(recall.file, message)) {
        uplink_send(mount, &(wire_upward){.kind = UP_DEFER, .as.recall = message->id});
        return;
    }
    if (recall.file) {
        file_reference(recall.file);
        recall.file->recalls++;
    }
    fiber_start(NULL, answer_recall, memory_copy(&recall, sizeof recall));
}
