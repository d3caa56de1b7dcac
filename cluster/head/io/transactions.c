#include "head/io/transactions.h"

#include <errno.h>
#include <stdlib.h>

#include "acl/access.h"
#include "base/memory.h"
#include "head/cache/file.h"
#include "head/io/read.h"
#include "head/io/write.h"
#include "head/io/write_reservation.h"
#include "head/mount/mount.h"
#include "head/space/allocator.h"
#include "head/uplink/uplink.h"
#include "rpc/errors.h"
#include "rpc/reply.h"

/* A block may change in bytes that the transaction has not looked at. Then it is made anew, but not for ever.
 */
enum { TRANSACTION_ATTEMPTS = 32, RECORD_BYTES_MAX = 512 << 10, PIECES_BYTES_MAX = 4 << 20 };

struct transaction {
    struct mount *mount;
    const wire_update *update;
    wire_handle files[WIRE_TRANSACTION_FILES];
    uint32_t rights[WIRE_TRANSACTION_FILES];
    unsigned file_count;
    wire_premise premises[WIRE_TRANSACTION_BLOCKS];
    wire_extent extents[WIRE_TRANSACTION_BLOCKS];
    uint64_t checksums[WIRE_TRANSACTION_BLOCKS];
    struct run runs[WIRE_TRANSACTION_BLOCKS];
    unsigned count;
    uint8_t *blocks;
};

static int permit(struct mount *mount, const wire_identity *who, const wire_handle *file, uint32_t rights)
{
    wire_call call = {.file = *file, .who = *who, .arguments = {CALL_PERMIT, .as.rights = rights}};
    u_int groups[WIRE_IDENTITY_MAX];

    if (!who->uid)
        return 0;
    int error = shm_admit(cache_shared(mount->cache), file, &call.who, groups);

    return error ? error : uplink_call(mount, &call, NULL, NULL, NULL);
}

/* Gives the index of the block's premise, which it adds if need be; or -E2BIG. */
static int find_premise(struct transaction *work, const wire_piece *piece, uint64_t block)
{
    unsigned file = 0;
    unsigned index = 0;

    while (file < work->file_count && !handle_equal(&work->files[file], &piece->file))
        file++;
    while (index < work->count &&
           (work->premises[index].file != file || work->premises[index].block != block))
        index++;
    if (file == WIRE_TRANSACTION_FILES || index == WIRE_TRANSACTION_BLOCKS)
        return -E2BIG;
    work->files[file] = piece->file;
    work->rights[file] |= piece->kind == PIECE_WRITTEN ? RIGHT_WRITE_DATA : RIGHT_READ_DATA;
    work->file_count = MAX(work->file_count, file + 1);
    if (index == work->count)
        work->premises[work->count++] = (wire_premise){.file = file, .block = block};
    if (piece->kind == PIECE_WRITTEN)
        work->premises[index].written = &work->extents[index];
    return (int)index;
}

typedef int part_visitor(struct transaction *work, const wire_piece *piece, unsigned index,
                         struct range bytes);

/* Shows each part of the pieces of a kind that lies in one block. */
static int visit_parts(struct transaction *work, wire_piece_kind kind, part_visitor *visit)
{
    int result = 0;

    for (const wire_piece *piece = ITEMS(work->update, pieces);
         piece < ITEMS(work->update, pieces) + COUNT(work->update, pieces); piece++) {
        uint64_t end = piece->offset + piece->length;

        for (struct range part = {.end = piece->offset}; piece->kind == kind && part.end < end && !result;) {
            part = (struct range){part.end, MIN(end, (block_of(part.end) + 1) * BLOCK_BYTES)};
            int index = find_premise(work, piece, block_of(part.start));

            if (index < 0)
                return index;
            if (visit)
                result = visit(work, piece, (unsigned)index, part);
        }
    }
    return result;
}

static uint8_t *byte_at(const struct transaction *work, unsigned index, uint64_t offset)
{
    return work->blocks + (size_t)index * BLOCK_BYTES + offset % BLOCK_BYTES;
}

static int compare_part(struct transaction *work, const wire_piece *piece, unsigned index, struct range bytes)
{
    uint64_t there = block_of(bytes.start) * BLOCK_BYTES + work->premises[index].bytes;
    uint64_t end = MAX(bytes.start, MIN(bytes.end, piece->offset + COUNT(piece, bytes)));

    if (end != MAX(bytes.start, MIN(bytes.end, there)))
        return -EAGAIN;
    if (end == bytes.start)
        return 0;
    const char *seen = ITEMS(piece, bytes) + (bytes.start - piece->offset);

    return memcmp(byte_at(work, index, bytes.start), seen, end - bytes.start) == 0 ? 0 : -EAGAIN;
}

static int apply_part(struct transaction *work, const wire_piece *piece, unsigned index, struct range bytes)
{
    wire_premise *premise = &work->premises[index];

    memcpy(byte_at(work, index, bytes.start), ITEMS(piece, bytes) + (bytes.start - piece->offset),
           bytes.end - bytes.start);
    premise->bytes_after = MAX(premise->bytes_after, (unsigned)(bytes.end - premise->block * BLOCK_BYTES));
    return 0;
}

static int read_blocks(struct transaction *work)
{
    int error = 0;

    memset(work->blocks, 0, (size_t)work->count * BLOCK_BYTES);
    for (unsigned i = 0; i < work->count && !error; i++) {
        wire_premise *premise = &work->premises[i];
        uint64_t size = 0;

        error = file_read(
            work->mount,
            &(wire_access){work->files[premise->file], premise->block * BLOCK_BYTES, BLOCK_BYTES, READ_COPY},
            byte_at(work, i, 0), &size);
        premise->bytes = premise->bytes_after = (unsigned)size;
        premise->checksum = checksum(byte_at(work, i, 0), BLOCK_BYTES);
    }
    return error;
}

static int take_block(struct transaction *work, unsigned index)
{
    struct write_reservation reserved;
    int error = write_reservation_take(work->mount, &work->files[work->premises[index].file],
                                       (struct write_reservation){.blocks = 1}, FOR_WRITING, &reserved);

    if (error)
        return error;
    struct run run = work->runs[index] = allocator_take(work->mount, reserved.copies, 1);

    reserved.blocks = 0;
    write_reservation_return(work->mount, &reserved);
    work->checksums[index] = checksum(byte_at(work, index, 0), BLOCK_BYTES);
    work->extents[index] = (wire_extent){work->premises[index].block,  run.grant->placement.chunk,
                                         run.grant->placement.version, run.block,
                                         {1, &work->checksums[index]}, 0};
    return 0;
}

static int write_blocks(struct transaction *work)
{
    struct transfer transfer = {0};
    int error = 0;

    for (unsigned i = 0; i < work->count && !error; i++)
        error = work->premises[i].written ? take_block(work, i) : 0;
    for (unsigned i = 0; i < work->count && !error; i++) {
        if (work->runs[i].grant)
            volume_chunk_io(work->mount->volume, &transfer, DISK_WRITE, EVERY_SLAB,
                            (struct chunk_io){&work->runs[i].grant->placement, work->runs[i].block, 1,
                                              (void *[]){byte_at(work, i, 0)}});
    }
    if (error || (error = transfer_wait(&transfer)))
        return error;
    for (unsigned i = 0; i < work->count; i++)
        work->extents[i].missed =
            work->runs[i].grant ? transfer_missed(&transfer, &work->runs[i].grant->placement) : 0;
    return 0;
}

/* Beside 0 and errors: a block has changed outside what was compared, or its chunk was lost. */
enum { TRY_AGAIN = 1 };

static int attempt(struct transaction *work)
{
    wire_call call = {.who = work->update->who,
                      .arguments = {CALL_TRANSACT, .as.transaction = {{work->file_count, work->files},
                                                                      {work->count, work->premises}}}};
    int error = read_blocks(work);

    if (error || (error = visit_parts(work, PIECE_SEEN, compare_part)))
        return error;
    visit_parts(work, PIECE_WRITTEN, apply_part);
    if ((error = write_blocks(work)) == 0)
        error = uplink_call(work->mount, &call, NULL, NULL, NULL);
    for (unsigned i = 0; i < work->count; i++) {
        if (!work->runs[i].grant)
            continue;
        allocator_finish(work->mount, &work->runs[i]);
        work->runs[i].grant = NULL;
        if (error == -ERROR_CHUNK_LOST)
            allocator_vacate(work->mount, work->extents[i].chunk);
    }
    return error == -EAGAIN || error == -ERROR_CHUNK_LOST ? TRY_AGAIN : error;
}

static int transact(struct mount *mount, const wire_update *update)
{
    struct transaction *work = memory_new(sizeof *work);

    work->mount = mount;
    work->update = update;
    int error = visit_parts(work, PIECE_SEEN, NULL);

    if (!error)
        error = visit_parts(work, PIECE_WRITTEN, NULL);
    for (unsigned i = 0; i < work->file_count && !error; i++)
        error = work->files[i].filesystem == mount->config.id
                    ? permit(mount, &update->who, &work->files[i], work->rights[i])
                    : -EXDEV;
    work->blocks = memory_for_reading((size_t)(work->count + 1) * BLOCK_BYTES);
    if (!error)
        error = TRY_AGAIN;
    for (unsigned i = 0; error == TRY_AGAIN && i < TRANSACTION_ATTEMPTS; i++)
        error = attempt(work);
    free(work->blocks);
    free(work);
    return error == TRY_AGAIN ? -EAGAIN : error;
}

static bool well_formed(const wire_piece *piece)
{
    return piece->length && piece->length <= WIRE_PIECE_BYTES &&
           piece->offset <= (uint64_t)INT64_MAX - piece->length &&
           (piece->kind == PIECE_WRITTEN ? COUNT(piece, bytes) == piece->length
                                         : piece->kind == PIECE_SEEN && COUNT(piece, bytes) <= piece->length);
}

static int fetch(struct mount *mount, const wire_piece *piece, wire_reply *reply)
{
    uint64_t size = 0;

    ITEMS(reply, data) = memory_new(piece->length);
    int error = file_read(mount, &(wire_access){piece->file, piece->offset, piece->length, READ_COPY},
                          (uint8_t *)ITEMS(reply, data), &size);

    COUNT(reply, data) = error ? 0 : (u_int)size;
    return error;
}

int transactions_serve(struct mount *mount, const wire_local *call, struct staging *staging,
                       wire_reply *reply)
{
    const wire_update *update = &call->as.update;
    const wire_piece *piece = ITEMS(update, pieces);
    uint32_t flags = WRITE_APPEND | WRITE_STABLE | (update->who.uid ? WRITE_UNPRIVILEGED : 0U);

    uint64_t bytes = 0;

    for (unsigned i = 0; i < COUNT(update, pieces); i++) {
        if (!well_formed(&piece[i]))
            return -EINVAL;
        bytes += piece[i].length;
        if (bytes > PIECES_BYTES_MAX)
            return -E2BIG;
    }
    if (call->kind == LOCAL_TRANSACT)
        return transact(mount, update);
    int error = permit(mount, &update->who, &piece->file,
                       call->kind == LOCAL_FETCH ? RIGHT_READ_DATA : RIGHT_APPEND_DATA);

    if (error)
        return error;
    if (call->kind == LOCAL_FETCH)
        return fetch(mount, piece, reply);
    if (!COUNT(piece, bytes))
        return -EINVAL;
    if (COUNT(piece, bytes) > RECORD_BYTES_MAX)
        return -EMSGSIZE;
    memcpy(staging->data, ITEMS(piece, bytes), COUNT(piece, bytes));
    return file_append(mount, &(wire_access){piece->file, 0, COUNT(piece, bytes), flags}, staging,
                       &reply->number);
}
