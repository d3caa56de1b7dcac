#include "store/chunk.h"

#include <stdlib.h>
#include <string.h>

#include "base/bitmap.h"

static_assert(NODE_BLOCKS == 4, "a node's slot is half a byte of a bitmap");

static bool slot_unused(const struct chunk *chunk, uint32_t slot)
{
    return !(chunk->references.used[slot / 2] >> slot % 2 * NODE_BLOCKS & 0xf);
}

uint32_t chunk_count_free_slots(const struct chunk *chunk)
{
    uint32_t count = 0;

    for (struct range run = {0}; run.end < chunk->references.blocks;) {
        uint64_t first_slot = divide_up(run.end, NODE_BLOCKS);

        run = references_used_run(&chunk->references, run.end);
        count += (uint32_t)(MAX(run.start / NODE_BLOCKS, first_slot) - first_slot);
    }
    return count;
}

uint32_t chunk_first_free_block(const struct chunk *chunk)
{
    for (uint32_t slot = 0;; slot++) {
        slot = bitmap_next_clear(chunk->references.used, slot * NODE_BLOCKS, chunk->references.blocks) /
               NODE_BLOCKS;
        assert(slot < chunk->references.blocks / NODE_BLOCKS);
        if (slot_unused(chunk, slot) && !(chunk->held && bitmap_test(chunk->held, slot)))
            return slot * NODE_BLOCKS;
    }
}

void chunk_recount(struct chunk *chunk)
{
    bool takes_nodes = chunk->record.use == CHUNK_METADATA;
    uint32_t data = chunk->file_data ? bitmap_count(chunk->file_data, chunk->references.blocks) : 0;

    chunk->node_count =
        takes_nodes ? (uint32_t)divide_up(chunk->references.used_count - data, NODE_BLOCKS) : 0;
    chunk->free_slots = takes_nodes ? chunk_count_free_slots(chunk) : 0;
}

static enum vacancy_tier tier_of(const struct references *references)
{
    if (references->used_count + SPARE_BLOCKS >= references->blocks)
        return TIER_SPARE;
    if (references->used_count <= references->blocks / 4)
        return TIER_QUARTER;
    if (references->used_count <= references->blocks / 2)
        return TIER_HALF;
    return references->used_count <= references->blocks / 8 * 7 ? TIER_MOST : TIER_NEARLY_ALL;
}

static uint64_t set_bit(unsigned set)
{
    return UINT64_C(1) << set;
}

void chunk_foresee_digests(struct chunk *chunk, const struct extent *extent, uint32_t blocks,
                           enum count_change change)
{
    const struct references *references = &chunk->references;

    if (!references->used_count)
        memset(chunk->digests, 0, sizeof chunk->digests);
    for (uint32_t i = 0, block = extent->address.block; i < blocks && block < references->blocks;
         i++, block++) {
        uint32_t *digest = &chunk->digests[block / (references->blocks / STRIPE_UNITS)];
        uint32_t count = references_of(references, block);

        if (change == HOLD_DATA && count == 0)
            *digest += block_digest(block, extent->checksums[i]);
        else if (change == RELEASE_DATA && count == 1)
            *digest -= block_digest(block, extent->checksums[i]);
    }
}

bool chunk_suits_map(const struct chunk *chunk)
{
    return !chunk->node_count && chunk->free_slots >= chunk->references.blocks / NODE_BLOCKS / 2;
}

static uint64_t metadata_sets(const struct chunk *chunk)
{
    if (chunk_suits_map(chunk))
        return set_bit(SET_METADATA) | set_bit(SET_NODELESS) | set_bit(SET_FOR_MAP);
    if (!chunk->node_count)
        return set_bit(SET_METADATA) | set_bit(SET_NODELESS);
    if (!chunk->free_slots)
        return set_bit(SET_METADATA);
    bool roomy = chunk->free_slots >= chunk->references.blocks / NODE_BLOCKS / 8;

    return set_bit(SET_METADATA) | set_bit(roomy ? SET_ROOMY : SET_CRAMPED);
}

static uint64_t member_sets(const struct chunk *chunk)
{
    if (chunk->record.use == CHUNK_PARITY)
        return chunk_is_leader(chunk) ? set_bit(SET_LEADERS) : 0;
    if (chunk_nearly_full(chunk))
        return 0;
    return set_bit(chunk->references.used_count <= chunk->references.blocks / 2 ? SET_HOLLOW : SET_HOLED);
}

uint64_t chunk_sets(const struct chunk *chunk)
{
    const struct references *references = &chunk->references;
    uint64_t sets = set_bit(SET_ROWS);

    if (chunk->record.use == CHUNK_GONE)
        return 0;
    if (chunk->record.owner_head || chunk_is_lock(chunk))
        sets |= set_bit(SET_RESIDENT);
    if (chunk->record.use == CHUNK_METADATA)
        sets |= metadata_sets(chunk);
    if (chunk->coding) /* PARITY1 */
        return sets | member_sets(chunk);
    if (chunk->record.use == CHUNK_PARITY)
        return sets | set_bit(SET_EMPTY);
    if (chunk->record.use != CHUNK_DATA || chunk->record.owner_head)
        return sets;
    if (chunk_is_codable(chunk) && references->used_count)
        sets |= set_bit(SET_CODABLE);
    if (references->used_count < references->blocks)
        sets |= set_bit(vacancy_set(chunk->record.copies_asked, tier_of(references)));
    return references->used_count ? sets : sets | set_bit(SET_EMPTY);
}

struct space_totals chunk_totals(const struct chunk *chunk)
{
    struct space_totals totals = {.rows = 1, .blocks_used = chunk->references.used_count};

    if (chunk->record.use == CHUNK_GONE)
        return (struct space_totals){0};
    if (chunk->record.use == CHUNK_DATA) {
        uint32_t free = chunk->references.blocks - chunk->references.used_count;

        totals.data_chunks = 1;
        totals.data_blocks_free = chunk->coding ? 0 : free;
        totals.coded_chunks = chunk->coding ? 1 : 0;
        totals.codable_chunks = chunk_is_codable(chunk) ? 1 : 0;
        totals.codable_copies = totals.codable_chunks * chunk->record.placement.copies;
        totals.reusable_blocks = chunk->record.copies_asked || chunk_nearly_full(chunk) ? 0 : free;
    } else if (chunk->record.use == CHUNK_PARITY) {
        totals.parity_chunks = chunk->coding ? 1 : 0;
    } else if (chunk->record.use == CHUNK_METADATA) {
        totals.metadata_chunks = 1;
        totals.node_slots_free = chunk->free_slots;
    }
    return totals;
}

void chunk_blocks_needed(const struct chunk *chunk, uint8_t *bitmap)
{
    memcpy(bitmap, chunk->references.used, bitmap_bytes(chunk->references.blocks));
    for (uint32_t block = 0; chunk->held && block < chunk->references.blocks; block += NODE_BLOCKS) {
        if (bitmap_test(chunk->held, block / NODE_BLOCKS))
            bitmap_fill(bitmap, block, block + NODE_BLOCKS, true);
    }
}

void chunk_unload(struct chunk *chunk)
{
    references_fini(&chunk->references);
    free(chunk->intact);
    free(chunk->file_data);
    free(chunk->coding);
    chunk->intact = chunk->file_data = NULL;
    chunk->coding = NULL;
    chunk->loaded = false;
}

size_t chunk_bytes(const struct chunk *chunk)
{
    size_t bitmap = bitmap_bytes(chunk->references.blocks);

    return sizeof *chunk + bitmap + (chunk->intact ? bitmap : 0) + (chunk->file_data ? bitmap : 0) +
           (chunk->coding ? sizeof *chunk->coding : 0) +
           chunk->references.run_count * sizeof(struct block_run) +
           chunk->deferred_count * sizeof *chunk->deferred;
}

void totals_add(struct space_totals *totals, struct space_totals more)
{
    totals->rows += more.rows;
    totals->data_chunks += more.data_chunks;
    totals->data_blocks_free += more.data_blocks_free;
    totals->metadata_chunks += more.metadata_chunks;
    totals->node_slots_free += more.node_slots_free;
    totals->blocks_used += more.blocks_used;
    totals->coded_chunks += more.coded_chunks;
    totals->parity_chunks += more.parity_chunks;
    totals->codable_chunks += more.codable_chunks;
    totals->codable_copies += more.codable_copies;
    totals->reusable_blocks += more.reusable_blocks;
}

void totals_subtract(struct space_totals *totals, struct space_totals less)
{
    totals->rows -= less.rows;
    totals->data_chunks -= less.data_chunks;
    totals->data_blocks_free -= less.data_blocks_free;
    totals->metadata_chunks -= less.metadata_chunks;
    totals->node_slots_free -= less.node_slots_free;
    totals->blocks_used -= less.blocks_used;
    totals->coded_chunks -= less.coded_chunks;
    totals->parity_chunks -= less.parity_chunks;
    totals->codable_chunks -= less.codable_chunks;
    totals->codable_copies -= less.codable_copies;
    totals->reusable_blocks -= less.reusable_blocks;
}
