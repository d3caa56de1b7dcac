#include "membership/cluster_area.h"

#include <assert.h>
#include <string.h>

/* Between the labels with their disk tables, and behind the tie-breaker's blocks. */
static const struct {
    uint64_t start;
    uint64_t end;
} rooms[COPY_EXTENTS_MAX] = {
    {CLUSTER_AREA_OFFSET + sizeof(struct cluster_area), 512 * KIB},
    {512 * KIB + CLUSTER_AREA_OFFSET, TIE_BREAK_OFFSET},
    {TIE_BREAK_OFFSET + 272 * KIB, CONTROL_OFFSET},
};

static_assert(BLOCK_BYTES + sizeof(struct disk_table) <= CLUSTER_AREA_OFFSET, "a label ends before the area");
static_assert(sizeof(struct cluster_area) == 16 * KIB, "each part is one block");

void cluster_area_finish(union area_block *block, enum area_kind kind, uint64_t volume)
{
    block->header =
        (struct block_header){.kind = (uint16_t)kind, .filesystem = volume, .size = sizeof *block};
    block_header_finish(&block->header);
}

static void verify(union area_block *block, enum area_kind kind, uint64_t volume)
{
    bool valid = block_header_valid(&block->header, sizeof *block, (enum block_kind)kind, volume);

    if (kind == AREA_COPY)
        valid &= block->copy.size <= COPY_BYTES_MAX && !block->copy.cluster_name[CLUSTER_NAME_BYTES - 1];
    if (!valid)
        memset(block, 0, sizeof *block);
}

void cluster_area_verify(struct cluster_area *area, uint64_t volume)
{
    verify(&area->heartbeat, AREA_HEARTBEAT, volume);
    verify(&area->owner, AREA_OWNER, volume);
    for (unsigned slot = 0; slot < COPY_SLOTS; slot++)
        verify(&area->headers[slot], AREA_COPY, volume);
}

unsigned cluster_area_extents(unsigned slot, uint64_t size, struct copy_extent extents[COPY_EXTENTS_MAX])
{
    uint64_t padded = divide_up(size, BLOCK_BYTES) * BLOCK_BYTES;
    uint64_t skip = slot ? COPY_BYTES_MAX - padded : 0;
    uint64_t placed = 0;
    unsigned count = 0;

    assert(slot < COPY_SLOTS);
    for (size_t i = 0; i < COUNT_OF(rooms) && placed < padded; i++) {
        uint64_t skipped = MIN(skip, rooms[i].end - rooms[i].start);
        uint64_t start = rooms[i].start + skipped;
        uint64_t length = MIN(rooms[i].end - start, padded - placed);

        if (length)
            extents[count++] = (struct copy_extent){start, placed, length};
        skip -= skipped;
        placed += length;
    }
    return count;
}

unsigned cluster_area_older_slot(const struct cluster_area *area, uint64_t cluster)
{
    const struct copy_header *first = &area->headers[0].copy;
    const struct copy_header *second = &area->headers[1].copy;

    if ((first->cluster == cluster) != (second->cluster == cluster))
        return first->cluster == cluster ? 1 : 0;
    return first->generation > second->generation ? 1 : 0;
}

bool owner_has_replaced(const struct owner *owner, uint64_t cluster)
{
    for (size_t i = 0; i < FORMER_OWNERS_MAX && owner->former[i]; i++) {
        if (owner->former[i] == cluster)
            return true;
    }
    return false;
}

void owner_merge(struct owner *known, const struct owner *seen)
{
    if (!known->cluster || owner_has_replaced(seen, known->cluster))
        *known = *seen;
}

void owner_replace(struct owner *owner, uint64_t cluster)
{
    memmove(owner->former + 1, owner->former, sizeof owner->former - sizeof *owner->former);
    owner->former[0] = owner->cluster;
    owner->cluster = cluster;
}
