#include "store/space.h"

#include <errno.h>
#include <stdlib.h>

#include "base/bitmap.h"
#include "base/log.h"
#include "base/memory.h"
#include "store/chunk_items.h"

/* A chunk is worth discarding once such a part of it has been freed. */
enum { FREED_FRACTION = 8 };

void space_init(struct space *space, struct volume *volume, struct map_items items)
{
    *space = (struct space){
        .volume = volume,
        .chunk_blocks = volume->geometry.chunk_blocks,
        .items = items,
        .sets = {.items = items, .page_bits = volume->geometry.chunk_blocks},
        .slabs = {&volume->disk_table, &space->sets, slabs_new(&volume->disk_table), {0}},
    };
}

static void chunk_free(struct space *space, struct chunk *chunk)
{
    table_remove(&space->chunks, &chunk->entry);
    space->bytes -= chunk->bytes;
    chunk_unload(chunk);
    free(chunk->deferred);
    free(chunk->map_nodes);
    free(chunk->held);
    free(chunk);
}

void space_fini(struct space *space)
{
    table_for_each (struct chunk, chunk, &space->chunks)
        chunk_free(space, chunk);
    table_fini(&space->chunks);
    sets_fini(&space->sets);
    free(space->slabs.counts);
    free(space->retired);
}

static void file_in(struct list *list, struct list_link *link, bool belongs)
{
    if (belongs && !list_holds(list, link))
        list_append(list, link);
    if (!belongs && list_holds(list, link))
        list_remove(list, link);
}

static void set_changed(struct space *space, struct chunk *chunk, bool changed)
{
    if (changed == list_holds(&space->changed, &chunk->change))
        return;
    file_in(&space->changed, &chunk->change, changed);
    space->changed_bytes =
        changed ? space->changed_bytes + chunk->bytes : space->changed_bytes - chunk->bytes;
}

void space_refile(struct space *space, struct chunk *chunk)
{
    bool changed = list_holds(&space->changed, &chunk->change);
    bool present = chunk->loaded && chunk->record.use != CHUNK_GONE;
    bool resident = present && (chunk->record.owner_head || chunk->lock_count || chunk_is_lock(chunk));
    bool needed = changed || resident || chunk->lock_count || chunk->held_count || chunk == space->loading ||
                  list_holds(&space->listed, &chunk->listing);
    size_t bytes = chunk_bytes(chunk);

    space->bytes += bytes - chunk->bytes;
    space->changed_bytes += changed ? bytes - chunk->bytes : 0;
    chunk->bytes = bytes;
    file_in(&space->resident, &chunk->residence, resident);
    file_in(&space->unread, &chunk->unread, chunk->deferred_count);
    file_in(&space->idle, &chunk->idle, present && !needed);
    if (!present && !needed)
        chunk_free(space, chunk);
}

void space_trim(struct space *space, size_t bytes_max)
{
    list_for_each (struct chunk, chunk, &space->idle, idle) {
        if (space->bytes <= bytes_max)
            break;
        list_remove(&space->idle, &chunk->idle);
        chunk_free(space, chunk);
    }
}

struct chunk *space_entry(struct space *space, uint32_t number)
{
    return TABLE_GET(&space->chunks, struct chunk, number, 0);
}

struct chunk *space_peek(const struct space *space, uint32_t number)
{
    struct chunk *chunk = TABLE_FIND(&space->chunks, struct chunk, number, 0);

    return chunk && chunk->loaded && chunk->record.use != CHUNK_GONE ? chunk : NULL;
}

/* An empty chunk leaves the table once it has been discarded, so each is to be. */
static void add_to_index(struct space *space, struct chunk *chunk)
{
    uint64_t sets = chunk_sets(chunk);
    struct range number = range_of(chunk_number(chunk));

    totals_add(&space->totals, chunk_totals(chunk));
    for (uint64_t differing = sets ^ chunk->sets; differing; differing &= differing - 1) {
        unsigned set = (unsigned)__builtin_ctzll(differing);

        (sets >> set & 1 ? sets_add : sets_remove)(&space->sets, set, number);
    }
    if ((sets & ~chunk->sets) >> SET_EMPTY & 1)
        sets_add(&space->sets, SET_FREED, number);
    chunk->sets = sets;
}

void space_begin_change(struct space *space, struct chunk *chunk)
{
    assert(chunk->loaded);
    totals_subtract(&space->totals, chunk_totals(chunk));
}

void space_end_change(struct space *space, struct chunk *chunk)
{
    chunk->changed_at = clock_now();
    add_to_index(space, chunk);
    set_changed(space, chunk, true);
    space_refile(space, chunk);
}

void space_enrol(struct space *space, struct chunk *chunk)
{
    chunk->sets = 0;
    add_to_index(space, chunk);
    slab_map_hold(&space->slabs, &chunk->record.placement);
}

/* A pointer to nowhere is damage. It stays for the checker to find, and its file can still be deleted. */
static void complain(struct block_address address)
{
    log_error("block %u of chunk %u is not in the volume; run \"lernas fs check\"", address.block,
              address.chunk);
}

static void count_now(struct space *space, struct chunk *chunk, struct deferred_count count)
{
    struct references *references = &chunk->references;
    struct range blocks = {count.block, (uint64_t)count.block + count.count};
    uint32_t used_before = references->used_count;

    if (!references->used || chunk->record.use == CHUNK_GONE || chunk->record.use == CHUNK_PARITY) {
        complain((struct block_address){chunk_number(chunk), count.block});
        return;
    }
    space_begin_change(space, chunk);
    if (count.change == HOLD_DATA || count.change == HOLD_NODE)
        references_hold(references, blocks);
    else
        references_release(references, blocks);
    for (uint64_t block = blocks.start; chunk->file_data && block < blocks.end; block++) {
        if (count.change == HOLD_DATA || !bitmap_test(references->used, block))
            bitmap_fill(chunk->file_data, block, block + 1, count.change == HOLD_DATA);
    }
    if (references->used_count != used_before)
        chunk_recount(chunk);
    if (references->used_count < used_before && chunk->record.use == CHUNK_DATA) {
        chunk->freed_count += used_before - references->used_count;
        /* A coded chunk is not discarded; but if it is empty, its whole group may be. */
        if (chunk->coding ? !references->used_count
                          : chunk->freed_count >= space->chunk_blocks / FREED_FRACTION)
            sets_add(&space->sets, SET_FREED, range_of(chunk_number(chunk)));
    }
    space_end_change(space, chunk);
}

void space_count(struct space *space, struct block_address address, uint32_t blocks, enum count_change change)
{
    struct deferred_count count = {(uint16_t)address.block, (uint8_t)blocks, (uint8_t)change};

    assert(blocks <= EXTENT_BLOCKS_MAX);
    if (!address.chunk || (uint64_t)address.block + blocks > space->chunk_blocks) {
        complain(address);
        return;
    }
    struct chunk *chunk = space_entry(space, address.chunk);

    if (chunk->loaded) {
        count_now(space, chunk, count);
        return;
    }
    APPEND(chunk->deferred, chunk->deferred_count) = count;
    set_changed(space, chunk, true);
    space_refile(space, chunk);
}

void space_count_extent(struct space *space, const struct extent *extent, uint32_t blocks,
                        enum count_change change)
{
    struct chunk *chunk = space_peek(space, extent->address.chunk);

    if (chunk && chunk_is_codable(chunk) && disk_table_parity(&space->volume->disk_table))
        chunk_foresee_digests(chunk, extent, blocks, change);
    space_count(space, extent->address, blocks, change);
}

bool space_record_valid(const struct space *space, const struct chunk_record *record)
{
    bool holds_blocks = record->use == CHUNK_DATA || record->use == CHUNK_METADATA;

    return record->use <= CHUNK_PARITY && record->copies_asked <= MIRROR_COPIES_MAX &&
           record->owner_head <= HEAD_MAX &&
           (record->use == CHUNK_GONE || (record->use == CHUNK_MAINTENANCE) == (record->subject != 0)) &&
           record->subject != record->placement.chunk &&
           placement_valid(&space->volume->disk_table, &record->placement, record->subject || !holds_blocks);
}

bool space_coding_valid(const struct space *space, const struct chunk *chunk, const struct coding *coding)
{
    const struct parity_group *group = &coding->group;

    if (!group_valid(&space->volume->disk_table, group) || chunk->record.owner_head)
        return false;
    unsigned member = group_find(group, chunk_number(chunk));

    return member < MEMBERS_MAX &&
           chunk->record.use == (member < group->data_count ? CHUNK_DATA : CHUNK_PARITY);
}

/* SPACE5 keeps this from needing itself, unless the space tree is damaged. */
static int read_chunk(struct space *space, struct chunk *chunk)
{
    if (chunk_number(chunk) > space->highest_chunk)
        return -ENOENT;
    if (space->loading)
        return -EIO;
    space->loading = chunk;
    int error = chunk_read(&space->items, chunk, space->chunk_blocks);

    space->loading = NULL;
    if (error || (chunk->record.use != CHUNK_GONE && space_record_valid(space, &chunk->record) &&
                  (!chunk->coding || space_coding_valid(space, chunk, chunk->coding))))
        return error;
    chunk_unload(chunk);
    return -EIO;
}

/* A chunk that turns out not to exist is loaded as one that is gone. */
static int load(struct space *space, struct chunk *chunk)
{
    int error = read_chunk(space, chunk);

    if (error && error != -ENOENT)
        return error;
    if (error)
        chunk->record = (struct chunk_record){.use = CHUNK_GONE};
    chunk->loaded = true;
    chunk_recount(chunk);
    chunk->sets = chunk_sets(chunk);
    if (chunk_is_lock(chunk)) {
        struct chunk *subject = space_entry(space, chunk->record.subject);

        space->lock_count++;
        subject->lock_count++;
        space_refile(space, subject);
    }
    for (size_t i = 0; i < chunk->deferred_count; i++)
        count_now(space, chunk, chunk->deferred[i]);
    free(chunk->deferred);
    chunk->deferred = NULL;
    chunk->deferred_count = 0;
    return 0;
}

int space_find(struct space *space, uint32_t number, struct chunk **found)
{
    if (space->loading && !space_peek(space, number))
        return -EIO;
    struct chunk *chunk = space_entry(space, number);
    int error = chunk->loaded ? 0 : load(space, chunk);

    if (!error && chunk->record.use == CHUNK_GONE)
        error = -ENOENT;
    *found = error ? NULL : chunk;
    file_in(&space->idle, &chunk->idle, false);
    space_refile(space, chunk);
    return error;
}

/* A member that is no row is damage, which the checker finds. */
int space_next(struct space *space, unsigned set, uint64_t *number, struct chunk **chunk)
{
    for (;; ++*number) {
        int error = sets_next(&space->sets, set, number);

        if (error || (error = space_find(space, (uint32_t)*number, chunk)) != -ENOENT)
            return error;
    }
}

int space_next_stored(struct space *space, uint64_t *number, struct chunk **chunk)
{
    struct item item;
    int error = space->items.next(space->items.context, (struct key){*number, 0, 0}, KEY_END, &item);

    if (error || item.key.object >= SET_OBJECTS)
        return error ? error : -ENOENT;
    *number = item.key.object;
    error = space_find(space, (uint32_t)*number, chunk);
    return error == -ENOENT ? -EIO : error;
}

int space_locate_node(struct space *space, struct block_address address, struct placement *placement)
{
    struct chunk *chunk = TABLE_FIND(&space->chunks, struct chunk, address.chunk, 0);
    bool listed = chunk && list_holds(&space->listed, &chunk->listing);
    int error = listed ? 0 : space_find(space, address.chunk, &chunk);

    if (error)
        return error;
    *placement = chunk->record.placement;
    return chunk->record.use == CHUNK_METADATA && address.block < space->chunk_blocks &&
                   address.block % NODE_BLOCKS == 0
               ? 0
               : -ENOENT;
}

static bool is_map_node(const struct chunk *chunk, uint32_t block)
{
    return chunk && chunk->map_nodes && bitmap_test(chunk->map_nodes, block / NODE_BLOCKS);
}

int space_references(struct space *space, struct block_address address, uint32_t *count)
{
    struct chunk *chunk = TABLE_FIND(&space->chunks, struct chunk, address.chunk, 0);

    *count = 0;
    if (!address.chunk || address.block >= space->chunk_blocks || is_map_node(chunk, address.block))
        return 0;
    int error = space_find(space, address.chunk, &chunk);

    if (!error && !chunk_is_lock(chunk))
        *count = references_of(&chunk->references, address.block);
    return error == -ENOENT ? 0 : error;
}

static void set_slot(const struct space *space, uint8_t **bitmap, uint32_t slot)
{
    if (!*bitmap)
        *bitmap = memory_new(bitmap_bytes(space->chunk_blocks / NODE_BLOCKS));
    bitmap_set(*bitmap, slot);
}

/* False if it was held already. */
static bool hold_slot(struct space *space, struct chunk *chunk, uint32_t slot)
{
    if (chunk->held && bitmap_test(chunk->held, slot))
        return false;
    set_slot(space, &chunk->held, slot);
    chunk->held_count++;
    space->held_nodes++;
    space_refile(space, chunk);
    return true;
}

void space_hold_map_node(struct space *space, struct chunk *chunk, uint32_t slot)
{
    if (!hold_slot(space, chunk, slot))
        return;
    set_slot(space, &chunk->map_nodes, slot);
    chunk->map_count++;
    file_in(&space->listed, &chunk->listing, true);
}

struct block_address space_place_node(struct space *space, struct chunk *chunk, bool of_map)
{
    struct block_address address = {chunk_number(chunk), chunk_first_free_block(chunk)};

    chunk->nodes_placed++;
    if (of_map)
        space_hold_map_node(space, chunk, address.block / NODE_BLOCKS);
    else
        space_count(space, address, NODE_BLOCKS, HOLD_NODE);
    return address;
}

void space_release_node(struct space *space, const struct node_pointer *pointer)
{
    struct block_address address = pointer->address;
    struct chunk *chunk = TABLE_FIND(&space->chunks, struct chunk, address.chunk, 0);
    bool retires = false;

    if (address.block < space->chunk_blocks && is_map_node(chunk, address.block)) {
        bitmap_clear(chunk->map_nodes, address.block / NODE_BLOCKS);
        chunk->map_count--;
        retires = true;
    } else {
        space_count(space, address, NODE_BLOCKS, RELEASE_NODE);
        chunk = space_peek(space, address.chunk);
        retires = chunk && chunk->record.use == CHUNK_METADATA && address.block < space->chunk_blocks &&
                  !references_of(&chunk->references, address.block) &&
                  hold_slot(space, chunk, address.block / NODE_BLOCKS);
    }
    if (retires)
        APPEND(space->retired, space->retired_count) = (struct retired_node){address, pointer->commit};
}

void space_reuse_node(struct space *space, struct block_address address)
{
    struct chunk *chunk = space_entry(space, address.chunk);

    assert(chunk->held_count && bitmap_test(chunk->held, address.block / NODE_BLOCKS)); /* SPACE4 */
    bitmap_clear(chunk->held, address.block / NODE_BLOCKS);
    chunk->held_count--;
    space->held_nodes--;
    space_refile(space, chunk);
}

int space_load_unread(struct space *space)
{
    int last_error = 0;

    list_for_each (struct chunk, chunk, &space->unread, unread) {
        int error = space_find(space, chunk_number(chunk), &(struct chunk *){NULL});

        last_error = error && error != -ENOENT ? error : last_error;
    }
    return last_error;
}

int space_save(struct space *space)
{
    int last_error = space_load_unread(space);

    list_for_each (struct chunk, chunk, &space->changed, change) {
        int error = chunk->loaded ? chunk_write(&space->items, chunk, space->format_2) : last_error;

        last_error = error ? error : last_error;
        if (!error) {
            set_changed(space, chunk, false);
            space_refile(space, chunk);
        }
    }
    int error = sets_save(&space->sets);

    return error ? error : last_error;
}
