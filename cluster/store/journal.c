#include "store/journal.h"

#include <assert.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"

/* The two parts of a stretch of the ring, which may wrap round. The second may be empty. */
static void find_parts(const struct volume *volume, struct head_id head, uint64_t position, size_t size,
                       struct range parts[2])
{
    uint64_t ring = control_offset(&volume->geometry, CONTROL_JOURNAL, head);
    uint64_t offset = position % volume->geometry.journal_bytes;
    size_t first = MIN(size, volume->geometry.journal_bytes - offset);

    parts[0] = (struct range){ring + offset, ring + offset + first};
    parts[1] = (struct range){ring, ring + size - first};
}

void ring_read(struct volume *volume, struct head_id head, unsigned copy, uint64_t position, uint8_t *data,
               size_t size)
{
    struct range parts[2];

    find_parts(volume, head, position, size, parts);
    for (const struct range *part = parts; part < parts + 2 && !range_empty(*part);
         data += part->end - part->start, part++)
        volume_control_read(volume, volume->disk_table.control[copy], part->start, data,
                            part->end - part->start);
}

static void start_writing(struct volume *volume, struct transfer *transfer, struct head_id head,
                          uint64_t position, void *data, size_t size)
{
    struct range parts[2];
    uint8_t *next = data;

    find_parts(volume, head, position, size, parts);
    for (const struct range *part = parts; part < parts + 2 && !range_empty(*part);
         next += part->end - part->start, part++)
        volume_control_write(volume, transfer, part->start, next, part->end - part->start);
}

int ring_write(struct volume *volume, struct head_id head, uint64_t position, void *data, size_t size)
{
    struct transfer transfer = {0};

    start_writing(volume, &transfer, head, position, data, size);
    return transfer_wait(&transfer);
}

static uint64_t ring_bytes(const struct journal *journal)
{
    return journal->epoch->volume->geometry.journal_bytes;
}

size_t journal_record_max(const struct journal *journal)
{
    return MIN(ring_bytes(journal) / 4, 512 * KIB);
}

size_t journal_batch_max(const struct journal *journal)
{
    return journal_record_max(journal) * 5 / 2 + BLOCK_BYTES;
}

uint64_t journal_length(const struct journal *journal)
{
    return journal->next.position - journal->tail + journal->waiting.size;
}

bool journal_has_room(const struct journal *journal)
{
    return journal_length(journal) + journal_record_max(journal) <= ring_bytes(journal) / 4 * 3;
}

void journal_throttle(struct journal *journal)
{
    while (journal->waiting.size > journal_record_max(journal))
        condition_wait(&journal->progress);
}

void journal_append(struct journal *journal, const void *record, size_t size)
{
    bytes_append(&journal->waiting, &(uint32_t){(uint32_t)size}, sizeof(uint32_t));
    bytes_append(&journal->waiting, record, size);
    journal->appended++;
    condition_wake(&journal->work);
}

void journal_wait(struct journal *journal, uint64_t record)
{
    while (journal->durable < record)
        condition_wait(&journal->progress);
}

void journal_confirm(struct journal *journal)
{
    int error = epoch_confirm(journal->epoch);

    if (error == -ESTALE)
        halt("another head has taken over as metadata server");
    if (error)
        halt("cannot read the journal's seal: %s", strerror(-error));
}

/* JOURNAL2. A successor can read a write once it has arrived, so the seal is read while the disks flush. */
static void write_and_confirm(struct journal *journal, uint64_t position, void *data, size_t size)
{
    struct transfer transfer = {.tells_arrival = true};

    start_writing(journal->epoch->volume, &transfer, journal->epoch->head, position, data, size);
    bool early = transfer_await_arrival(&transfer);

    if (early)
        journal_confirm(journal);
    int error = transfer_wait(&transfer);

    if (error)
        halt("cannot write the journal: %s", strerror(-error));
    if (!early || transfer.repeated)
        journal_confirm(journal);
}

static void write_batch(struct journal *journal)
{
    const struct epoch *epoch = journal->epoch;
    uint64_t last_record = journal->appended;
    uint64_t position = journal->next.position;
    size_t size = sizeof(struct batch_header) + journal->waiting.size;
    size_t padded = divide_up(size, BLOCK_BYTES) * BLOCK_BYTES;
    struct batch_header *batch = memory_aligned(padded);

    assert(mutex_held(&journal->writing)); /* JOURNAL1 */
    assert(journal->durable < last_record);
    if (position + padded - journal->tail > ring_bytes(journal) || size > journal_batch_max(journal))
        halt("the journal is full");
    *batch = (struct batch_header){
        .header = {.kind = BLOCK_BATCH,
                   .filesystem = epoch->volume->id,
                   .address = position,
                   .epoch = epoch->number,
                   .size = (uint32_t)size},
        .previous = journal->next.previous,
        .first_record = journal->durable + 1,
    };
    memcpy(batch + 1, journal->waiting.data, journal->waiting.size);
    block_header_finish(&batch->header);
    journal->waiting.size = 0;
    journal->next = (struct journal_mark){position + padded, batch->header.checksum};
    write_and_confirm(journal, position, batch, padded);
    free(batch);
    journal->durable = last_record;
    condition_wake(&journal->progress);
}

static void write_batches(void *argument)
{
    struct journal *journal = argument;

    while (journal->waiting.size || !journal->stopping) {
        if (!journal->waiting.size) {
            condition_wait(&journal->work);
            continue;
        }
        mutex_lock(&journal->writing);
        write_batch(journal);
        mutex_unlock(&journal->writing);
    }
}

void journal_renew_unused(struct journal *journal)
{
    static const uint8_t zeros[BLOCK_BYTES];
    const struct epoch *epoch = journal->epoch;
    uint64_t end = journal->tail + ring_bytes(journal);

    for (uint64_t position = 0; position < end;) {
        struct range parts[2];

        mutex_lock(&journal->writing);
        position = MAX(position, journal->next.position);
        find_parts(epoch->volume, epoch->head, position, MIN(CONTROL_RENEWAL_BYTES, end - MIN(end, position)),
                   parts);
        if (!range_empty(parts[0]))
            volume_control_renew(epoch->volume, parts[0].start, parts[0].end - parts[0].start, zeros);
        position += parts[0].end - parts[0].start;
        mutex_unlock(&journal->writing);
    }
}

void journal_start(struct journal *journal)
{
    fiber_start(&journal->writer, write_batches, journal);
}

void journal_stop(struct journal *journal)
{
    journal->stopping = true;
    condition_wake(&journal->work);
    wait_group_wait(&journal->writer);
    bytes_free(&journal->waiting);
}
