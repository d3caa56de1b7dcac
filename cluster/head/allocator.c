#include "head/allocator.h"

#include <errno.h>
#include <stdlib.h>

#include "base/bitmap.h"
#include "base/memory.h"
#include "mds/placement.h"

static void take_chunk(const wire_call *call, const wire_reply *reply, void *context)
{
    struct mount *mount = context;
    uint32_t blocks = mount->volume->geometry.chunk_blocks;
    struct space_grant *grant = memory_new(sizeof *grant + bitmap_bytes(blocks));

    (void)call;
    if (COUNT(reply, placements) == 1)
        grant->placement = placement_from_wire(ITEMS(reply, placements));
    if (!volume_placement_valid(mount->volume, &grant->placement) ||
        COUNT(reply, data) != bitmap_bytes(blocks))
        halt("the metadata server has granted a chunk that is not in the volume");
    memcpy(grant->used, ITEMS(reply, data), bitmap_bytes(blocks));
    grant->free = blocks - bitmap_count(grant->used, blocks);
    mount->blocks_available += grant->free;
    list_append(&mount->grants, &grant->link);
}

int allocator_reserve(struct mount *mount, uint64_t blocks, enum purpose purpose)
{
    wire_call call = {.arguments = {.kind = CALL_GRANT_SPACE, .as.shrinking = purpose == FOR_SHRINKING}};
    int error = 0;

    gate_enter(&mount->reserving, GATE_EXCLUSIVE);
    /* Counted at once, so that the chunks gathered for it are not given back as spare. */
    mount->blocks_reserved += blocks;
    while (!error && mount->blocks_available < mount->blocks_reserved)
        error = uplink_call(mount, &call, NULL, take_chunk, mount);
    if (error && mount->blocks_available >= mount->blocks_reserved)
        error = 0;
    if (error)
        allocator_unreserve(mount, blocks);
    gate_leave(&mount->reserving);
    return error;
}

void allocator_unreserve(struct mount *mount, uint64_t blocks)
{
    mount->blocks_reserved -= blocks;
}

struct run allocator_take(struct mount *mount, uint32_t count)
{
    uint32_t blocks = mount->volume->geometry.chunk_blocks;

    list_for_each (struct space_grant, grant, &mount->grants, link) {
        if (!grant->free)
            continue;
        struct run run = {grant, bitmap_next_clear(grant->used, grant->cursor, blocks), 0};

        while (run.count < count && run.block + run.count < blocks &&
               !bitmap_test(grant->used, run.block + run.count))
            run.count++;
        grant->cursor = run.block + run.count;
        grant->free -= run.count;
        grant->runs++;
        mount->blocks_available -= run.count;
        mount->blocks_reserved -= run.count;
        return run;
    }
    halt("a flush has no block reserved");
}

static void give_back(struct mount *mount, struct space_grant *grant)
{
    wire_arguments arguments = {.kind = CALL_RETURN_SPACE, .as.chunk = grant->placement.chunk};

    uplink_send(mount, &(wire_upward){.kind = UP_REQUEST, .as.request.call.arguments = arguments});
    mount->blocks_available -= grant->free;
    list_remove(&mount->grants, &grant->link);
    free(grant);
}

void allocator_finish(struct mount *mount, const struct run *run)
{
    if (--run->grant->runs == 0 && !run->grant->free)
        give_back(mount, run->grant);
}

void allocator_return_spare(struct mount *mount)
{
    list_for_each (struct space_grant, grant, &mount->grants, link) {
        if (!grant->runs && mount->blocks_available >= mount->blocks_reserved + grant->free)
            give_back(mount, grant);
    }
}

void allocator_report(const struct mount *mount, wire_hello *hello)
{
    list_for_each (struct space_grant, grant, &mount->grants, link)
        ADD(hello, chunks) = grant->placement.chunk;
}
