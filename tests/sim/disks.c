/* Shared disks. I/Os land in any order. Those of a paused machine may land when it goes on; those of a dead
 * one land whole, in part or not at all, and may do so long after its death. */
#include "world.h"

#include <errno.h>
#include <stdlib.h>

#include "base/memory.h"

enum { SECTOR_BYTES = 512 };

struct block {
    struct table_entry entry;
    uint8_t data[BLOCK_BYTES];
};

struct port {
    struct disk disk;
    struct machine *machine;
    unsigned index;
};

struct flight {
    struct disk_io *io;
    struct machine *machine;
    uint64_t life;
    unsigned index;
    bool held;
};

static struct table blocks;

static void move_block(unsigned index, uint64_t number, uint8_t *memory, bool write, bool torn)
{
    struct block *block = TABLE_FIND(&blocks, struct block, index, number);

    if (!write) {
        if (block)
            memcpy(memory, block->data, BLOCK_BYTES);
        else
            memset(memory, 0, BLOCK_BYTES);
        return;
    }
    if (!block) {
        block = memory_new(sizeof *block);
        table_add(&blocks, &block->entry, index, number);
    }
    for (size_t offset = 0; offset < BLOCK_BYTES; offset += SECTOR_BYTES) {
        if (!torn || one_in(2))
            memcpy(block->data + offset, memory + offset, SECTOR_BYTES);
    }
}

static void move_data(const struct flight *flight, bool torn)
{
    const struct disk_io *io = flight->io;
    uint64_t number = io->offset / BLOCK_BYTES;

    for (unsigned i = 0; i < io->part_count; i++) {
        for (size_t done = 0; done < io->parts[i].iov_len; done += BLOCK_BYTES)
            move_block(flight->index, number++, (uint8_t *)io->parts[i].iov_base + done, io->write, torn);
    }
}

static void complete(void *argument)
{
    struct disk_io *io = argument;

    io->done(io, 0);
}

static void fail(void *argument)
{
    struct disk_io *io = argument;

    io->done(io, -EIO);
}

static void land(void *argument)
{
    struct flight *flight = argument;
    struct machine *machine = flight->machine;
    bool alive = machine->life == flight->life && machine->state != MACHINE_OFF;

    if (machine->disks_hung ||
        (machine->state == MACHINE_PAUSED ? flight->held : !alive && flight->held && !one_in(30))) {
        schedule(pick(20, 100) * MILLISECOND, NULL, land, flight);
        return;
    }
    if (alive || (flight->io->write && !one_in(3)))
        move_data(flight, !alive && one_in(2));
    machine->writes_in_flight -= flight->io->write;
    if (alive)
        schedule(pick(5, 50) * MICROSECOND, machine, complete, flight->io);
    free(flight);
}

static void submit(struct disk *disk, struct disk_io *io)
{
    struct port *port = CONTAINER_OF(disk, struct port, disk);
    struct flight flight = {io, port->machine, port->machine->life, port->index, !one_in(4)};

    EXPECT(io->offset % BLOCK_BYTES == 0 && io->size % BLOCK_BYTES == 0 &&
               io->offset + io->size <= disk->size,
           "an I/O is misaligned, or beyond its disk");
    for (unsigned i = 0; i < io->part_count; i++)
        EXPECT((uintptr_t)io->parts[i].iov_base % BLOCK_BYTES == 0, "a buffer is misaligned");
    bool sealed_or_labelled =
        io->offset < CONTROL_OFFSET + control_offset(&world.geometry, CONTROL_ROOTS, (struct head_id){1}) &&
        io->size == BLOCK_BYTES;

    if (port->machine->disks_lost ||
        (!io->write && world.unreadable >> port->index & 1 && !sealed_or_labelled)) {
        schedule(MILLISECOND, port->machine, fail, io);
        return;
    }
    port->machine->writes_in_flight += io->write;
    schedule(pick(50, one_in(50) ? 20000 : 500) * MICROSECOND, NULL, land,
             memory_copy(&flight, sizeof flight));
    if (io->write && world.on_write)
        world.on_write(port->machine);
}

static int drained(struct disk *disk, uint32_t head)
{
    return world.machines[head].writes_in_flight ? -EBUSY : 0;
}

static void close_port(struct disk *disk)
{
    free(disk);
}

static size_t find_disks(struct platform *platform, struct disk ***found)
{
    *found = memory_new(DISKS_MAX * sizeof(struct disk *));
    for (unsigned i = 0; i < world.geometry.disk_count; i++) {
        struct port *port = memory_new(sizeof *port);

        *port = (struct port){{"simulated", world.disk_bytes, submit, drained, close_port},
                              CONTAINER_OF(platform, struct machine, platform),
                              i};
        (*found)[i] = &port->disk;
    }
    return world.geometry.disk_count;
}

void disks_attach(struct machine *machine)
{
    machine->platform.find_disks = find_disks;
}

unsigned disks_garble(unsigned mask, bool (*chosen)(const void *block, void *context), void *context)
{
    unsigned count = 0;

    table_for_each (struct block, block, &blocks) {
        if (mask >> block->entry.major & 1 && chosen(block->data, context)) {
            block->data[sizeof(struct stamp) + pick(0, 15)] ^= 1 << pick(0, 7);
            count++;
        }
    }
    return count;
}
