#include "head/space/allocator.h"

#include <stdlib.h>

#include "base/bitmap.h"
#include "base/log.h"
#include "base/memory.h"
#include "common/placement.h"
#include "head/mount/mount.h"
#include "head/uplink/uplink.h"

#define grants_for_each(grant, mount) \
    list_for_each (struct space_grant, grant, &(mount)->allocator->grants, link)

/* The free blocks of all grants for one number of copies. */
struct stock {
    uint64_t available;
    uint64_t reserved;
    struct mutex reserving;
};

struct allocator {
    struct list grants;
    struct stock stocks[COPIES_MAX + 1];
};

struct vacate_request {
    struct mount *mount;
    uint32_t chunk;
};

struct allocator *allocator_new(void)
{
    return memory_new(sizeof(struct allocator));
}

static void take_chunk(const wire_call *call, const wire_reply *reply, void *context)
{
    struct mount *mount = context;
    uint32_t blocks = mount->volume->geometry.chunk_blocks;
    struct space_grant *grant = memory_new(sizeof *grant + bitmap_bytes(blocks));

    if (COUNT(reply, placements) == 1)
        grant->placement = placement_from_wire(ITEMS(reply, placements));
    if (!placement_valid(&mount->volume->disk_table, &grant->placement, false) ||
        COUNT(reply, data) != bitmap_bytes(blocks))
        halt("the metadata server has granted a chunk that is not in the volume");
    memcpy(grant->used, ITEMS(reply, data), bitmap_bytes(blocks));
    grant->stock = &mount->allocator->stocks[call->arguments.as.wish.copies];
    grant->free = blocks - bitmap_count(grant->used, blocks);
    grant->stock->available += grant->free;
    list_append(&mount->allocator->grants, &grant->link);
}

int allocator_reserve(struct mount *mount, unsigned copies, uint64_t blocks, wire_purpose purpose)
{
    wire_call call = {.arguments = {.kind = CALL_GRANT_SPACE, .as.wish = {copies, purpose}}};
    struct stock *stock = &mount->allocator->stocks[copies];
    int error = 0;

    if (purpose != FOR_FLUSHING)
        mutex_lock(&stock->reserving);
    /* Counted at once, so that the chunks gathered for it are not given back as spare. */
    stock->reserved += blocks;
    while (!error && stock->available < stock->reserved)
        error = uplink_call(mount, &call, NULL, take_chunk, mount);
    if (error && stock->available >= stock->reserved)
        error = 0;
    if (error)
        stock->reserved -= blocks;
    if (purpose != FOR_FLUSHING)
        mutex_unlock(&stock->reserving);
    return error;
}

void allocator_unreserve(struct mount *mount, unsigned copies, uint64_t blocks)
{
    assert(mount->allocator->stocks[copies].reserved >= blocks);
    mount->allocator->stocks[copies].reserved -= blocks;
}

uint64_t allocator_reserved(const struct mount *mount)
{
    uint64_t blocks = 0;

    for (size_t i = 0; i < COUNT_OF(mount->allocator->stocks); i++)
        blocks += mount->allocator->stocks[i].reserved;
    return blocks;
}

static struct run take_from(const struct mount *mount, struct space_grant *grant, uint32_t count)
{
    uint32_t blocks = mount->volume->geometry.chunk_blocks;
    struct run run = {grant, bitmap_next_clear(grant->used, grant->cursor, blocks), 0};

    while (run.count < count && run.block + run.count < blocks &&
           !bitmap_test(grant->used, run.block + run.count))
        run.count++;
    assert(run.count && run.count <= grant->stock->reserved); /* ALLOC1 */
    grant->cursor = run.block + run.count;
    grant->free -= run.count;
    grant->stock->available -= run.count;
    grant->stock->reserved -= run.count;
    return run;
}

struct run allocator_take(struct mount *mount, unsigned copies, uint32_t count)
{
    grants_for_each (grant, mount) {
        if (grant->free && grant->stock == &mount->allocator->stocks[copies]) {
            grant->runs++;
            return take_from(mount, grant, count);
        }
    }
    halt("a flush has no block reserved");
}

struct run allocator_take_scattered(struct mount *mount, unsigned copies, uint32_t least, uint32_t most,
                                    uint32_t *blocks)
{
    struct space_grant *roomiest = NULL;
    uint32_t count = 0;

    grants_for_each (grant, mount) {
        if (grant->stock == &mount->allocator->stocks[copies] && !grant->vacating &&
            !grant->placement.stale && !placement_dropped(&mount->volume->disk_table, &grant->placement) &&
            grant->free >= (roomiest ? roomiest->free + 1 : least))
            roomiest = grant;
    }
    if (!roomiest)
        return (struct run){0};
    while (count < most && roomiest->free)
        blocks[count++] = take_from(mount, roomiest, 1).block;
    roomiest->runs++;
    return (struct run){roomiest, blocks[0], count};
}

static void give_back_if_spent(struct mount *mount, struct space_grant *grant)
{
    wire_arguments arguments = {.kind = CALL_RETURN_SPACE, .as.chunk = grant->placement.chunk};

    if (grant->runs || grant->free)
        return;
    uplink_send(mount, &(wire_upward){.kind = UP_REQUEST, .as.request.call.arguments = arguments});
    list_remove(&mount->allocator->grants, &grant->link);
    free(grant);
}

static void forgo(struct mount *mount, struct space_grant *grant)
{
    grant->stock->available -= grant->free;
    grant->free = 0;
    give_back_if_spent(mount, grant);
}

void allocator_finish(struct mount *mount, const struct run *run)
{
    assert(run->grant->runs);
    run->grant->runs--;
    give_back_if_spent(mount, run->grant);
}

void allocator_return_spare(struct mount *mount)
{
    grants_for_each (grant, mount) {
        if (!grant->runs && grant->stock->available >= grant->stock->reserved + grant->free)
            forgo(mount, grant);
    }
}

static struct space_grant *find_grant(const struct mount *mount, uint32_t chunk)
{
    grants_for_each (grant, mount) {
        if (grant->placement.chunk == chunk)
            return grant;
    }
    return NULL;
}

/* Reserving what the chunk has free shows that the rest of the stock covers everybody else. */
void allocator_vacate(struct mount *mount, uint32_t chunk)
{
    struct space_grant *grant = find_grant(mount, chunk);

    if (!grant || !grant->free || grant->vacating)
        return;
    unsigned copies = (unsigned)(grant->stock - mount->allocator->stocks);
    uint32_t blocks = grant->free;

    grant->vacating = true;
    int error = allocator_reserve(mount, copies, blocks, FOR_FLUSHING);

    if (!error)
        allocator_unreserve(mount, copies, blocks);
    if (!(grant = find_grant(mount, chunk)))
        return;
    grant->vacating = false;
    if (!error && grant->free <= blocks)
        forgo(mount, grant);
}

static void vacate(void *argument)
{
    struct vacate_request *vacate_request = argument;

    allocator_vacate(vacate_request->mount, vacate_request->chunk);
    free(vacate_request);
}

void allocator_vacate_soon(struct mount *mount, uint32_t chunk)
{
    fiber_start(NULL, vacate,
                memory_copy(&(struct vacate_request){mount, chunk}, sizeof(struct vacate_request)));
}

static bool uses_disk(const struct mount *mount, unsigned disk)
{
    grants_for_each (grant, mount) {
        if (placement_on_disk(&grant->placement, disk))
            return true;
    }
    return false;
}

/* The server lets a disk leave only when no living head has a chunk on it, and its place may then go to
 * another disk. So if this head still has a chunk there, it has been evicted, and must write no more. */
void allocator_check_departures(struct mount *mount, const struct disk_table *next)
{
    const struct disk_table *disk_table = &mount->volume->disk_table;

    disk_table_for_each (disk, disk_table) {
        unsigned index = disk_table_index(disk_table, disk);

        if ((index >= next->disk_count || next->disks[index].id != disk->id) && uses_disk(mount, index))
            halt("filesystem \"%s\": its metadata server has declared this head dead", mount->config.name);
    }
}

void allocator_report(const struct mount *mount, wire_hello *hello)
{
    grants_for_each (grant, mount)
        ADD(hello, chunks) = grant->placement.chunk;
}

void allocator_verify(const struct mount *mount)
{
    for (unsigned copies = 0; copies <= COPIES_MAX; copies++) {
        const struct stock *stock = &mount->allocator->stocks[copies];
        uint64_t blocks = 0;

        grants_for_each (grant, mount)
            blocks += grant->stock == stock ? grant->free : 0;
        assert(blocks == stock->available);
    }
    grants_for_each (grant, mount)
        assert(grant->free || grant->runs); /* ALLOC3 */
}
