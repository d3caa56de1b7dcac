#include "head/io/log_ring.h"

#include <errno.h>
#include <stdlib.h>

#include "base/memory.h"
#include "common/log_format.h"
#include "head/uplink/uplink.h"
#include "membership/release.h"

#define RETRY_PAUSE (100 * MILLISECOND)

/* A smaller log would keep its writers waiting for the server. */
enum { BLOCKS_MIN = 9 };

static const struct placement *placement_of(const struct log_ring *ring)
{
    return &ring->run.grant->placement;
}

/* A log is metadata, and has two copies also where data has one. */
static int take_blocks(struct log_ring *ring)
{
    struct mount *mount = ring->mount;
    const struct disk_table *disk_table = &mount->volume->disk_table;
    bool needs_more = disk_table->data_copies == 1 && disk_table_count_disks(disk_table, false) > 1;
    unsigned copies = needs_more ? disk_table_metadata_copies(disk_table) : 0;
    uint32_t wanted = log_blocks_max(&mount->volume->geometry);
    int error = allocator_reserve(mount, copies, wanted, FOR_FLUSHING);

    if (error)
        return error;
    ring->run = allocator_take_scattered(mount, copies, MIN(BLOCKS_MIN, wanted), wanted, ring->blocks);
    ring->block_count = ring->run.count;
    allocator_unreserve(mount, copies, wanted - ring->block_count);
    return ring->block_count ? 0 : -ENOSPC;
}

static void finish_writing(const struct log_ring *ring, struct transfer *transfer)
{
    int error = transfer_wait(transfer);

    if (error)
        halt("filesystem \"%s\": cannot write to its disks: %s", ring->mount->config.name, strerror(-error));
}

/* A head that stops waits for this write, since its goodbye frees the chunk. */
static int write_marker(const struct log_ring *ring)
{
    struct head *head = ring->mount->head;
    struct transfer transfer = {0};

    if (head->stopping)
        return -ENOTCONN;
    void *block = memory_for_reading(BLOCK_BYTES);

    wait_group_add(&head->calls);
    log_marker_make(block, ring->mount->volume->id, ring->id);
    volume_chunk_io(ring->mount->volume, &transfer, DISK_WRITE, EVERY_SLAB,
                    (struct chunk_io){placement_of(ring), ring->blocks[0], 1, &block});
    finish_writing(ring, &transfer);
    wait_group_done(&head->calls);
    free(block);
    return transfer_missed(&transfer, placement_of(ring)) ? -EAGAIN : 0;
}

/* The server is asked first, so that a refusal spends no blocks. */
int log_ring_open(struct log_ring *ring, struct mount *mount, uint64_t first)
{
    wire_call call = {.arguments = {CALL_OPEN_LOG, .as.log_place = {.id = random_number(), .first = first}}};
    wire_log_place *place = &call.arguments.as.log_place;

    *ring = (struct log_ring){.mount = mount, .id = place->id};
    if (members_level(mount->head->members, "filesystem") < LEVEL_LOGS)
        return -EOPNOTSUPP;
    int error = uplink_call(mount, &call, NULL, NULL, NULL);

    if (error || (error = take_blocks(ring)))
        return error;
    place->chunk = placement_of(ring)->chunk;
    ITEMS(place, blocks) = ring->blocks;
    COUNT(place, blocks) = ring->block_count;
    if ((error = write_marker(ring)) || (error = uplink_call(mount, &call, NULL, NULL, NULL)))
        log_ring_close(ring);
    return error;
}

void log_ring_close(struct log_ring *ring)
{
    wire_call call = {.arguments = {CALL_CLOSE_LOG, .as.log = ring->id}};

    while (uplink_call(ring->mount, &call, NULL, NULL, NULL))
        fiber_sleep(RETRY_PAUSE);
    allocator_finish(ring->mount, &ring->run);
    ring->run = (struct run){0};
}

static uint32_t block_at(const struct log_ring *ring, uint64_t position)
{
    return ring->blocks[1 + position % log_ring_size(ring)];
}

void log_ring_start_writing(const struct log_ring *ring, struct transfer *transfer, uint64_t position,
                            uint8_t *data, uint32_t count)
{
    void *buffers[WIRE_LOG_BLOCKS];

    assert(count <= log_ring_size(ring));
    for (uint32_t i = 0; i < count; i++)
        buffers[i] = data + (size_t)i * BLOCK_BYTES;
    for (uint32_t first = 0, end; first < count; first = end) {
        uint32_t block = block_at(ring, position + first);

        for (end = first + 1; end < count && block_at(ring, position + end) == block + (end - first);)
            end++;
        volume_chunk_io(ring->mount->volume, transfer, DISK_WRITE, EVERY_SLAB,
                        (struct chunk_io){placement_of(ring), block, end - first, buffers + first});
    }
}

static void start_reading_seal(const struct log_ring *ring, struct transfer *reading, uint8_t *copies)
{
    for (unsigned copy = 0; copy < placement_of(ring)->copies; copy++)
        volume_chunk_io(ring->mount->volume, reading, DISK_READ_FAIL_FAST, slabs_of_copy(copy),
                        (struct chunk_io){placement_of(ring), ring->blocks[0], 1,
                                          (void *[]){copies + (size_t)copy * BLOCK_BYTES}});
}

/* Another head reads a write as soon as it has arrived, so the seal is read while the disks flush. */
bool log_ring_confirm(const struct log_ring *ring, struct transfer *transfer)
{
    _Alignas(struct block_header) uint8_t copies[COPIES_MAX * BLOCK_BYTES];
    struct transfer reading = {0};
    bool early = transfer_await_arrival(transfer);

    if (early)
        start_reading_seal(ring, &reading, copies);
    finish_writing(ring, transfer);
    int error = transfer_wait(&reading);

    if (!early || transfer->repeated) {
        start_reading_seal(ring, &reading, copies);
        error = transfer_wait(&reading);
    }
    bool confirmed = !error && !transfer_missed(transfer, placement_of(ring));

    for (unsigned copy = 0; copy < placement_of(ring)->copies && confirmed; copy++)
        confirmed = log_marker_valid(copies + (size_t)copy * BLOCK_BYTES, ring->mount->volume->id, ring->id);
    return confirmed;
}
