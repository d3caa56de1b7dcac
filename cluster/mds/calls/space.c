#include "mds/calls/space.h"

#include <errno.h>

#include "base/bitmap.h"
#include "base/memory.h"
#include "common/placement.h"
#include "mds/core/chunks.h"
#include "mds/core/format.h"
#include "mds/core/request.h"
#include "mds/core/server.h"
#include "mds/core/shares.h"
#include "mds/core/usage.h"
#include "mds/services/quotas.h"
#include "store/chunks.h"
#include "store/grants.h"

/* An inode and its name, in a tree that is two-thirds full. */
enum { METADATA_BYTES_PER_FILE = 384 };

int handle_grant_space(struct request *request)
{
    uint32_t blocks = store_space(request->store)->chunk_blocks;
    const wire_space_wish *wish = &request->call->arguments.as.wish;

    if (wish->copies > MIRROR_COPIES_MAX)
        return -EINVAL;
    const struct chunk *chunk;
    int error = store_grant(request->store, request->session->incarnation, wish->copies, &chunk);
    unsigned withheld = error ? 0 : SPARE_BLOCKS;

    if (error == -ENOSPC && wish->purpose == FOR_SHRINKING)
        error = store_grant_spare(request->store, request->session->incarnation, wish->copies, &chunk);
    if (error)
        return error;
    ADD(&request->reply, placements) = placement_to_wire(&chunk->record.placement);
    reply_set_data(&request->reply, chunk->references.used, bitmap_bytes(blocks));
    for (uint8_t *used = (uint8_t *)ITEMS(&request->reply, data); withheld; blocks--) {
        if (!bitmap_test(used, blocks - 1))
            withheld--;
        bitmap_set(used, blocks - 1);
    }
    return 0;
}

int handle_return_space(struct request *request)
{
    const struct chunk *chunk = space_peek(store_space(request->store), request->call->arguments.as.chunk);

    if (!chunk || chunk->record.use == CHUNK_METADATA || chunk->ours ||
        !incarnation_equal(chunk_owner(chunk), request->session->incarnation))
        return -EINVAL;
    chunks_take_back(request->mds, chunk);
    return 0;
}

int handle_place(struct request *request)
{
    const struct chunk *chunk = store_chunk(request->store, request->call->arguments.as.chunk);

    if (!chunk || chunk_is_lock(chunk))
        return -ENOENT;
    ADD(&request->reply, placements) = placement_to_wire(&chunk->record.placement);
    if (chunk->coding)
        reply_set_data(&request->reply, &chunk->coding->group, group_bytes(&chunk->coding->group));
    return 0;
}

int handle_fenced(struct request *request)
{
    const wire_incarnation *fenced = &request->call->arguments.as.fenced;
    struct head_id head = {fenced->head};

    if (!head_id_valid(head) || fenced->life == UINT64_MAX)
        return -EINVAL;
    struct session *session = &request->mds->sessions[head.number];

    /* A later life has done this with its hello, and has chunks of its own. */
    if (session->incarnation.life > fenced->life)
        return 0;
    if (session->state != SESSION_NONE || head_id_equal(head, request->mds->setup.self.head))
        return -EBUSY;
    chunks_reconcile(request->mds, (struct incarnation){head, fenced->life + 1}, NULL, 0);
    session->fenced = true;
    return 0;
}

int handle_usage(struct request *request)
{
    struct share share = {0};
    struct usage_record used;
    int error = share_read(request->mds, live_share(request->call->file.share), &share);

    if ((error && error != -ENOENT) ||
        (error = usage_read(request->mds, (struct tree_id){share.id}, account_of(ACCOUNT_SHARE, 0), &used)))
        return error;
    struct store_usage usage = store_usage(request->store, share.record.copies);
    wire_usage answer = {usage.blocks_total, usage.blocks_free, used.files,
                         usage.metadata_bytes_free / METADATA_BYTES_PER_FILE};

    /* What is in the trash makes way, unless a snapshot may hold it. */
    if ((error = usage_read(request->mds, (struct tree_id){share.id}, account_of(ACCOUNT_TRASH, 0), &used)))
        return error;
    if (used.blocks && snapshot_next(request->mds, &(struct share){.id = share.id}) == -ENOENT)
        answer.blocks_free = MIN(answer.blocks_free + used.blocks, answer.blocks_total);
    error = quota_limit_usage(request, &share, &answer);
    request->reply.usage = memory_copy(&answer, sizeof answer);
    return error;
}
