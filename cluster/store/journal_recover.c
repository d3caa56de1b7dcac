/* Reading the journal that another epoch left. */
#include "store/journal.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"

/* A stretch of one copy of the ring. */
struct window {
    uint8_t *data;
    uint64_t position;
    size_t size;
};

struct reader {
    struct volume *volume;
    const struct root *root;
    size_t batch_max;
    struct window windows[CONTROL_COPIES_MAX];
};

static const void *peek(struct reader *reader, unsigned copy, uint64_t position, size_t size)
{
    struct window *window = &reader->windows[copy];

    static const struct batch_header nothing;

    if (!reader->volume->disk_table.control[copy].state && size == BLOCK_BYTES)
        return &nothing;
    if (!window->data || position < window->position || position + size > window->position + window->size) {
        window->position = position;
        window->size = MIN(2 * reader->batch_max, reader->volume->geometry.journal_bytes);
        if (!window->data)
            window->data = memory_aligned(window->size);
        ring_read(reader->volume, (struct head_id){(uint32_t)reader->root->header.address}, copy, position,
                  window->data, window->size);
    }
    return window->data + (position - window->position);
}

/* The whole batch, of any lap, that lies where `position` falls. */
static const struct batch_header *batch_at(struct reader *reader, unsigned copy, uint64_t position)
{
    const struct batch_header *batch = peek(reader, copy, position, BLOCK_BYTES);

    if (batch->header.kind != BLOCK_BATCH || batch->header.size < sizeof *batch ||
        batch->header.size > reader->batch_max)
        return NULL;
    batch = peek(reader, copy, position, batch->header.size);
    return block_header_valid(&batch->header, reader->batch_max, BLOCK_BATCH, reader->volume->id) ? batch
                                                                                                  : NULL;
}

static const struct batch_header *next_batch(struct reader *reader, struct journal_mark mark)
{
    for (unsigned copy = 0; copy < CONTROL_COPIES_MAX; copy++) {
        const struct batch_header *batch = batch_at(reader, copy, mark.position);

        if (batch && batch->header.address == mark.position && batch->previous == mark.previous &&
            (mark.position < reader->root->recovery_point ||
             batch->header.epoch == reader->root->header.epoch))
            return batch;
    }
    return NULL;
}

/* Only the last batch can be torn (JOURNAL1). One of the same epoch beyond `end` shows damage instead. */
static bool ends_early(struct reader *reader, uint64_t end)
{
    for (unsigned copy = 0; copy < CONTROL_COPIES_MAX; copy++) {
        for (uint64_t position = end; position <= end + reader->batch_max; position += BLOCK_BYTES) {
            const struct batch_header *batch = peek(reader, copy, position, BLOCK_BYTES);

            if (batch->header.address > end && batch->header.epoch == reader->root->header.epoch &&
                batch_at(reader, copy, position))
                return true;
        }
    }
    return end < reader->root->recovery_point;
}

/* Whether some copy shows that no batch follows. One is enough: what was durable is on all. */
static bool end_is_seen(struct reader *reader, uint64_t end)
{
    for (unsigned copy = 0; copy < CONTROL_COPIES_MAX; copy++) {
        const struct batch_header *batch = peek(reader, copy, end, BLOCK_BYTES);
        size_t size = batch->header.address == end ? MIN(batch->header.size, reader->batch_max) : 0;
        bool seen = reader->volume->disk_table.control[copy].state && !block_unread(batch);

        for (size_t done = BLOCK_BYTES; done < size && seen; done += BLOCK_BYTES)
            seen = !block_unread(peek(reader, copy, end + done, BLOCK_BYTES)) &&
                   reader->volume->disk_table.control[copy].state;
        if (seen)
            return true;
    }
    return false;
}

static size_t padded_size(const struct batch_header *batch)
{
    return divide_up(batch->header.size, BLOCK_BYTES) * BLOCK_BYTES;
}

static int read_batches(struct journal *journal, const struct root *root, struct bytes *batches)
{
    struct volume *volume = journal->epoch->volume;
    struct reader reader = {.volume = volume, .root = root, .batch_max = journal_batch_max(journal)};
    const struct batch_header *batch;

    while ((batch = next_batch(&reader, journal->next)) && batches->size < volume->geometry.journal_bytes) {
        bytes_append(batches, batch, padded_size(batch));
        journal->next =
            (struct journal_mark){journal->next.position + padded_size(batch), batch->header.checksum};
    }
    int error = 0;

    if (!end_is_seen(&reader, journal->next.position))
        error = -EIO;
    else if (ends_early(&reader, journal->next.position))
        error = -EBADMSG;

    for (unsigned copy = 0; copy < CONTROL_COPIES_MAX; copy++)
        free(reader.windows[copy].data);
    return error;
}

static int take_records(struct journal *journal, const struct batch_header *batch, struct bytes *operations)
{
    const uint8_t *next = (const uint8_t *)(batch + 1);
    const uint8_t *end = (const uint8_t *)batch + batch->header.size;

    for (uint64_t number = batch->first_record; next < end; number++) {
        uint32_t size;

        if ((size_t)(end - next) < sizeof size)
            return -EBADMSG;
        memcpy(&size, next, sizeof size);
        next += sizeof size;
        if (size > (size_t)(end - next) || number > journal->appended + 1)
            return -EBADMSG;
        if (number > journal->appended) {
            journal->appended = number;
            bytes_append(operations, next, size);
        }
        next += size;
    }
    return 0;
}

int journal_recover(struct journal *journal, struct epoch *epoch, const struct root *root,
                    struct bytes *operations)
{
    struct bytes batches = {0};

    *journal = (struct journal){
        .epoch = epoch, .tail = root->start.position, .next = root->start, .appended = root->applied};
    int error = root->start.position % BLOCK_BYTES ? -EBADMSG : read_batches(journal, root, &batches);
    uint8_t *aligned = memory_aligned(batches.size);

    if (batches.size)
        memcpy(aligned, batches.data, batches.size);
    for (size_t offset = 0; offset < batches.size && !error;) {
        const struct batch_header *batch = (const void *)(aligned + offset);

        error = take_records(journal, batch, operations);
        offset += padded_size(batch);
    }
    if (!error)
        error = ring_write(epoch->volume, epoch->head, journal->tail, aligned, batches.size);
    journal->durable = journal->appended;
    free(aligned);
    bytes_free(&batches);
    return error;
}
