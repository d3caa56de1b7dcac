/* Shared disks. I/Os land in any order. Those of a paused machine may land when it goes on; those of a dead
 * one land whole, in part or not at all, and may do so long after its death. */
#include "world.h"

#include <errno.h>
#include <stdlib.h>

#include "base/memory.h"
#include "fabric.h"

enum { SECTOR_BYTES = 512 };

struct block {
    struct table_entry entry;
    uint8_t data[BLOCK_BYTES];
    bool spoilt;
};

struct port {
    struct disk disk;
    struct machine *machine;
    unsigned index;
};

struct flight {
    struct disk_io *owner;
    struct disk_io io;
    struct iovec copy;
    struct machine *machine;
    uint64_t life;
    unsigned index;
    bool held;
    struct list_link link;
};

static struct table blocks;
static struct list flights;

static uint64_t control_end(void)
{
    return CONTROL_OFFSET + (world.layout.data_columns ? 1 : AREAS_MAX) *
                                control_offset(&world.geometry, CONTROL_END, (struct head_id){1});
}

static bool read_block(unsigned index, uint64_t number, uint8_t *memory)
{
    const struct block *block = TABLE_FIND(&blocks, struct block, index, number);

    if (block)
        memcpy(memory, block->data, BLOCK_BYTES);
    else
        memset(memory, 0, BLOCK_BYTES);
    return !block || !block->spoilt;
}

static void write_block(unsigned index, uint64_t number, const uint8_t *memory, bool torn)
{
    struct block *block = TABLE_FIND(&blocks, struct block, index, number);

    if (!block) {
        block = memory_new(sizeof *block);
        table_add(&blocks, &block->entry, index, number);
    }
    world_record(hash_pair(index, number), memory, BLOCK_BYTES);
    block->spoilt = false;
    for (size_t offset = 0; offset < BLOCK_BYTES; offset += SECTOR_BYTES) {
        if (!torn || one_in(2))
            memcpy(block->data + offset, memory + offset, SECTOR_BYTES);
    }
}

static void discard_block(unsigned index, uint64_t number)
{
    struct block *block = TABLE_FIND(&blocks, struct block, index, number);

    if (block)
        table_remove(&blocks, &block->entry);
    free(block);
}

/* A write that goes astray spares the labels, without both of which the disk would be gone. */
static bool move_data(const struct flight *flight, bool torn)
{
    const struct disk_io *io = &flight->io;
    enum disk_fault fault =
        io->write && !io->discard && one_in(3) ? world.disks[flight->index].fault : DISK_WELL;
    uint64_t number = io->offset / BLOCK_BYTES;
    bool good = true;

    if (fault == DISK_MISDIRECTING)
        number = MAX(number + pick(0, 64), CONTROL_OFFSET / BLOCK_BYTES + 32) - 32;
    for (size_t i = 0; io->discard && i < io->size / BLOCK_BYTES; i++)
        discard_block(flight->index, number++);
    for (unsigned i = 0; i < io->part_count && fault != DISK_LOSING_WRITES; i++) {
        for (size_t done = 0; done < io->parts[i].iov_len; done += BLOCK_BYTES) {
            if (io->write)
                write_block(flight->index, number++, (uint8_t *)io->parts[i].iov_base + done, torn);
            else
                good &= read_block(flight->index, number++, (uint8_t *)io->parts[i].iov_base + done);
        }
    }
    return good;
}

static void complete(void *argument)
{
    struct disk_io *io = argument;

    io->done(io, 0);
}

static void arrive(void *argument)
{
    struct disk_io *io = argument;

    io->arrived(io);
    schedule(pick(5, 500) * MICROSECOND, machine_running(), complete, io);
}

static void fail(void *argument)
{
    struct disk_io *io = argument;

    io->done(io, -EIO);
}

/* A write that fails may have landed all the same. */
static void land(void *argument)
{
    struct flight *flight = argument;
    struct machine *machine = flight->machine;
    enum disk_fault fault = world.disks[flight->index].fault;
    bool alive = machine->life == flight->life && machine->state != MACHINE_OFF;

    if (machine->disks_hung || fault == DISK_HUNG || (fault == DISK_HOLDING_WRITES && flight->io.write) ||
        (machine->state == MACHINE_PAUSED ? flight->held : !alive && flight->held && !one_in(30))) {
        schedule(pick(20, 100) * MILLISECOND, NULL, land, flight);
        return;
    }
    bool good = alive && fault != DISK_FAILING && !(world.failing_io && --world.failing_io == 0);

    if (good || (flight->io.write && !one_in(3))) {
        good &= move_data(flight, !good && one_in(2));
        if (!alive && !flight->io.discard && flight->io.size && world.on_late_write)
            world.on_late_write(machine, flight->io.parts[0].iov_base);
    }
    machine->writes_in_flight -= flight->io.write;
    if (good && flight->io.arrived)
        schedule(pick(5, 50) * MICROSECOND, machine, arrive, flight->owner);
    else if (alive)
        schedule(pick(5, 50) * MICROSECOND, machine, good ? complete : fail, flight->owner);
    list_remove(&flights, &flight->link);
    free(flight->copy.iov_base);
    free(flight);
}

static void take_copy(struct flight *flight)
{
    struct bytes copy = {0};

    for (unsigned i = 0; i < flight->io.part_count; i++)
        bytes_append(&copy, flight->io.parts[i].iov_base, flight->io.parts[i].iov_len);
    flight->copy = (struct iovec){copy.data, copy.size};
    flight->io.parts = &flight->copy;
    flight->io.part_count = 1;
}

static void submit(struct disk *disk, struct disk_io *io)
{
    struct port *port = CONTAINER_OF(disk, struct port, disk);
    struct world_disk *device = &world.disks[port->index];

    EXPECT(io->offset % BLOCK_BYTES == 0 && io->size % BLOCK_BYTES == 0 &&
               io->offset + io->size <= disk->size,
           "an I/O is misaligned, or beyond its disk");
    EXPECT(!io->discard || !device->thick, "a thick disk is told to discard");
    for (unsigned i = 0; i < io->part_count; i++)
        EXPECT((uintptr_t)io->parts[i].iov_base % BLOCK_BYTES == 0, "a buffer is misaligned");
    bool sealed_or_labelled =
        io->offset < CONTROL_OFFSET ||
        (io->offset < CONTROL_OFFSET + control_offset(&world.geometry, CONTROL_ROOTS, (struct head_id){1}) &&
         io->size == BLOCK_BYTES);

    if (port->machine->disks_lost >> port->index & 1 ||
        (io->write && port->machine->disks_read_only >> port->index & 1) ||
        (!io->write && world.unreadable >> port->index & 1 && !sealed_or_labelled) ||
        (device->fault == DISK_FAILING && !one_in(4))) {
        schedule(MILLISECOND, port->machine, fail, io);
        return;
    }
    struct flight *flight = memory_new(sizeof *flight);

    *flight = (struct flight){io, *io, {0}, port->machine, port->machine->life, port->index, !one_in(4)};
    if (world.disks_may_fail && io->write)
        take_copy(flight);
    if (io->offset >= control_end() && !io->discard) {
        *(io->write ? &device->bytes_written : &device->bytes_read) += io->size;
        *(io->write ? &port->machine->bytes_written : &port->machine->bytes_read) += io->size;
    }
    list_append(&flights, &flight->link);
    port->machine->writes_in_flight += io->write;
    schedule((device->fault == DISK_SLOW ? 60000 : 0) * MICROSECOND +
                 (io->write ? 0 : world_fabric.disk_delay_ns) +
                 pick(50, one_in(50) ? 20000 : 500) * MICROSECOND,
             NULL, land, flight);
    if (io->write && world.on_write)
        world.on_write(port->machine);
}

static int take(struct disk *disk, uint32_t head)
{
    list_for_each (struct flight, flight, &flights, link) {
        if (flight->machine->number == head && flight->life < flight->machine->life && flight->io.write &&
            flight->index == CONTAINER_OF(disk, struct port, disk)->index)
            return -EBUSY;
    }
    return 0;
}

static void measure(struct disk *disk)
{
    disk->size = world.disks[CONTAINER_OF(disk, struct port, disk)->index].bytes;
}

static void close_port(struct disk *disk)
{
    free(disk);
}

static size_t find_disks(struct platform *platform, struct disk ***found)
{
    size_t count = 0;

    *found = memory_new(DISKS_MAX * sizeof(struct disk *));
    for (unsigned i = 0; i < DISKS_MAX; i++) {
        struct port port = {
            {"simulated", world.disks[i].bytes, submit, take, measure, close_port, world.disks[i].thick},
            CONTAINER_OF(platform, struct machine, platform),
            i};

        if (port.disk.size)
            (*found)[count++] = memory_copy(&port, sizeof port);
    }
    return count;
}

void disks_attach(struct machine *machine)
{
    machine->platform.find_disks = find_disks;
}

static unsigned harm(unsigned mask, bool (*chosen)(const void *block, void *context), void *context,
                     bool spoils)
{
    unsigned count = 0;

    table_for_each (struct block, block, &blocks) {
        if (mask >> block->entry.major & 1 && chosen(block->data, context)) {
            block->data[sizeof(struct block_header) + pick(0, 15)] ^= 1 << pick(0, 7);
            block->spoilt |= spoils;
            count++;
        }
    }
    return count;
}

unsigned disks_garble(unsigned mask, bool (*chosen)(const void *block, void *context), void *context)
{
    return harm(mask, chosen, context, false);
}

unsigned disks_spoil(unsigned mask, bool (*chosen)(const void *block, void *context), void *context)
{
    return harm(mask, chosen, context, true);
}

void disks_spoil_at(uint64_t offset)
{
    for (unsigned index = 0; index < world.disk_count; index++) {
        if (!TABLE_FIND(&blocks, struct block, index, offset / BLOCK_BYTES))
            write_block(index, offset / BLOCK_BYTES, (uint8_t[BLOCK_BYTES]){0}, false);
        TABLE_FIND(&blocks, struct block, index, offset / BLOCK_BYTES)->spoilt = true;
    }
}

bool disks_spoilt_at(uint64_t offset)
{
    bool spoilt = false;

    for (unsigned index = 0; index < world.disk_count; index++)
        spoilt |= !read_block(index, offset / BLOCK_BYTES, (uint8_t[BLOCK_BYTES]){0});
    return spoilt;
}

void disks_damage(unsigned index, struct range bytes, bool unreadable)
{
    uint8_t noise[BLOCK_BYTES] = {0};

    for (uint64_t number = bytes.start / BLOCK_BYTES; number < bytes.end / BLOCK_BYTES; number++) {
        memcpy(noise, &(uint64_t){pick(0, UINT64_MAX)}, sizeof(uint64_t));
        write_block(index, number, noise, false);
        TABLE_FIND(&blocks, struct block, index, number)->spoilt = unreadable;
    }
}

uint64_t disks_bytes_stored(void)
{
    return blocks.entries.count * BLOCK_BYTES;
}
