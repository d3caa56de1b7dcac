#include "mds/calls/transactions.h"

#include <errno.h>
#include <sys/stat.h>

#include "mds/core/extents.h"
#include "mds/core/inodes.h"
#include "mds/core/notices.h"
#include "mds/core/request.h"
#include "mds/services/archive_recall.h"
#include "mds/services/quotas.h"
#include "rpc/codec.h"
#include "rpc/errors.h"

/* RUN_AGAIN if it has had to free what a truncation left. */
static int claim_blocks(struct request *request, const wire_handle *handle, wire_data_mode mode,
                        struct range blocks, wire_attributes **file)
{
    uint32_t bits = mode == DATA_WRITE ? CLAIM_LOOK | CLAIM_CHANGE : CLAIM_LOOK;
    int error = inode_open(request, handle, bits, file);

    request->impartial = true;
    if (error)
        return error;
    if (!S_ISREG((*file)->mode))
        return S_ISDIR((*file)->mode) ? -EISDIR : -EINVAL;
    if ((*file)->flags & FILE_OFFLINE)
        return archive_recall(request->mds, handle);
    request_claim_data(request_claim(request, *file, bits), mode, blocks);
    if (mode != DATA_WRITE || !((*file)->flags & FILE_TRIMMING))
        return 0;
    return (error = extents_trim(request->mds, *file)) ? error : RUN_AGAIN;
}

static int save_written(struct request *request, wire_attributes *file, uint64_t blocks_before, uint64_t end)
{
    int error = quota_admit(request, file, file->blocks - MIN(file->blocks, blocks_before), 0);

    file->size = MAX(file->size, end);
    file->modified = time_from_ns(request->now);
    if (request->call->who.uid)
        file->mode &= ~mode_privileges(file->mode);
    notice_file(request, file, ACTION_WRITTEN);
    return error ? error : inode_touch(request, file);
}

/* -ERROR_MUST_COPY if the next bytes must be copied. A last block that is not full is shared only where it
 * ends both files (EXTENT2). */
int handle_clone_range(struct request *request)
{
    const wire_cloning *cloning = &request->call->arguments.as.cloning;
    uint64_t first = cloning->from_offset / BLOCK_BYTES;
    uint64_t shift = cloning->to_offset / BLOCK_BYTES - first;
    uint64_t count = divide_up(cloning->length, BLOCK_BYTES);
    wire_attributes *from;
    wire_attributes *to;

    if ((cloning->from_offset | cloning->to_offset) % BLOCK_BYTES || !count || cloning->length > INT64_MAX ||
        MAX(cloning->from_offset, cloning->to_offset) > INT64_MAX - cloning->length)
        return -EINVAL;
    int error =
        claim_blocks(request, &request->call->file, DATA_READ, (struct range){first, first + count}, &from);

    if (error || (error = claim_blocks(request, &cloning->to, DATA_WRITE,
                                       (struct range){first + shift, first + shift + count}, &to)))
        return error;
    uint64_t length = MIN(cloning->length, from->size - MIN(from->size, cloning->from_offset));
    uint64_t blocks_before = to->blocks;

    if (cloning->from_offset + length < from->size || cloning->to_offset + length < to->size)
        length -= length % BLOCK_BYTES;
    struct range blocks = {first, first + divide_up(length, BLOCK_BYTES)};

    if (!length)
        return -ERROR_MUST_COPY;
    if (!store_may_grow(request->store))
        return -ENOSPC;
    if ((error = extents_share(request->mds, from, to, &blocks, shift)))
        return error;
    if (!extents_have_copies(request->mds, from, (struct range){first, blocks.start}, to->copies))
        return -ERROR_MUST_COPY;
    request->reply.number = MIN(length, (blocks.start - first) * BLOCK_BYTES);
    return save_written(request, to, blocks_before, cloning->to_offset + request->reply.number);
}

static int check_premise(struct request *request, const wire_attributes *file, const wire_premise *premise)
{
    uint64_t start = premise->block * BLOCK_BYTES;
    uint64_t sum = premise->checksum;
    int error = start < file->size ? extents_checksum(request->mds, file, premise->block, &sum) : 0;

    if (error)
        return error;
    uint64_t bytes = start < file->size ? MIN(file->size - start, BLOCK_BYTES) : 0;

    return sum == premise->checksum && bytes == premise->bytes ? 0 : -EAGAIN;
}

static int write_file(struct request *request, const wire_transaction *transaction, unsigned index,
                      wire_attributes *file)
{
    uint64_t blocks_before = file->blocks;
    uint64_t end = 0;
    int error = 0;

    for (const wire_premise *premise = ITEMS(transaction, premises);
         premise < ITEMS(transaction, premises) + COUNT(transaction, premises) && !error; premise++) {
        if (premise->file == index && premise->written) {
            end = MAX(end, premise->block * BLOCK_BYTES + premise->bytes_after);
            error = extents_admit(request, premise->written, false);
            if (!error)
                error = extents_put(request->mds, file, premise->written);
        }
    }
    return error || !end ? error : save_written(request, file, blocks_before, end);
}

static bool well_formed(const wire_transaction *transaction, const wire_premise *premise)
{
    const wire_extent *written = premise->written;

    return premise->file < COUNT(transaction, files) && premise->block < FILE_BLOCKS_MAX &&
           (!written || (written->first == premise->block && COUNT(written, checksums) == 1 &&
                         premise->bytes_after && premise->bytes_after <= BLOCK_BYTES));
}

/* -EAGAIN if a premise does not hold. */
int handle_transact(struct request *request)
{
    const wire_transaction *transaction = &request->call->arguments.as.transaction;
    const wire_premise *end = ITEMS(transaction, premises) + COUNT(transaction, premises);
    wire_attributes *files[WIRE_TRANSACTION_FILES] = {0};
    int error = 0;

    for (const wire_premise *premise = ITEMS(transaction, premises); premise < end && !error; premise++) {
        error = well_formed(transaction, premise)
                    ? claim_blocks(request, &ITEMS(transaction, files)[premise->file],
                                   premise->written ? DATA_WRITE : DATA_READ, range_of(premise->block),
                                   &files[premise->file])
                    : -EINVAL;
    }
    for (const wire_premise *premise = ITEMS(transaction, premises); premise < end && !error; premise++)
        error = check_premise(request, files[premise->file], premise);
    for (unsigned i = 0; i < COUNT(transaction, files) && !error; i++)
        error = files[i] ? write_file(request, transaction, i, files[i]) : 0;
    return error;
}
