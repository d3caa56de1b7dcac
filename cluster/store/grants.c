#include "store/grants.h"

#include <stdlib.h>

#include "base/log.h"
#include "store/node_room.h"
#include "store/parity_room.h"
#include "store/rows.h"
#include "store/transaction.h"

/* Of each tier, for one grant. The next goes on from there. */
enum { LOOKS_FOR_REST = 16, LOOKS_MAX = 1024 };

static const struct disk_table *disk_table_of(const struct store *store)
{
    return &store->volume->disk_table;
}

void store_mark_stale(struct store *store, const struct chunk *chunk, uint32_t slabs)
{
    struct chunk_record record = chunk->record;

    record.placement.stale |= slabs;
    if (record.placement.stale != chunk->record.placement.stale)
        rows_record(store, &record);
}

void store_note_dropped(struct store *store)
{
    list_for_each (struct chunk, chunk, &store->space.resident, residence) {
        if (chunk->record.use == CHUNK_METADATA && chunk->record.owner_head)
            store_mark_stale(store, chunk, placement_dropped(disk_table_of(store), &chunk->record.placement));
    }
}

void store_disown(struct store *store, const struct chunk *chunk)
{
    /* A lost head may have owned any number of them. */
    store_make_room(store);
    rows_set_owner(store, chunk->record, (struct incarnation){0});
}

bool store_reserve_fits(struct store *store, struct slabs *slabs, const struct disk_table *disk_table)
{
    return slabs_room(slabs, disk_table_metadata_copies(disk_table)) >=
           node_room_reserve_outstanding(store, disk_table);
}

/* In copies of a chunk. */
static uint64_t metadata_reserve(struct store *store)
{
    const struct disk_table *disk_table = disk_table_of(store);

    return node_room_reserve_outstanding(store, disk_table) * disk_table_metadata_copies(disk_table);
}

/* New data chunks that would leave the metadata's reserve and `kept` more copies, on whichever disks they may
 * lie. */
static uint64_t room_beside(struct store *store, unsigned copies_asked, uint64_t kept)
{
    const struct disk_table *disk_table = disk_table_of(store);
    unsigned copies = chunk_copies_wanted(
        disk_table, &(struct chunk_record){.use = CHUNK_DATA, .copies_asked = copies_asked});
    uint64_t room = slabs_room(store->space.slabs.counts, copies);
    uint64_t reserve = divide_up(metadata_reserve(store) + kept, copies);

    return room > reserve && chunk_table_has_numbers(&store->space) ? room - reserve : 0;
}

uint64_t store_chunk_room(struct store *store, unsigned copies)
{
    return room_beside(store, copies, parity_room_reserve(store));
}

/* Granting a chunk that needs a repair or a move, or is being emptied, would only lead to its recall. */
static bool is_offered(const struct store *store, const struct chunk *chunk, bool only_at_rest)
{
    if (chunk->record.use != CHUNK_DATA || chunk->record.owner_head || chunk->lock_count ||
        !chunk_writable(&store->space, chunk))
        return false;
    return !only_at_rest || (chunk_at_rest(&store->space, &chunk->record) &&
                             !ranges_cover(&store->trade.emptying, range_of(chunk_number(chunk))));
}

/* Goes round the set once, from where the last search of it ended. */
static int search_set(struct store *store, unsigned set, bool only_at_rest, struct chunk **chunk)
{
    uint64_t first = store->grant_cursors[set];
    uint64_t number = first;
    bool wrapped = false;

    for (unsigned looks = 0; looks < (only_at_rest ? LOOKS_FOR_REST : LOOKS_MAX); looks++, number++) {
        int error = space_next(&store->space, set, &number, chunk);

        if (error == -ENOENT && !wrapped) {
            wrapped = true;
            number = 0;
            error = space_next(&store->space, set, &number, chunk);
        }
        if (error || (wrapped && number >= first))
            return error ? error : -ENOENT;
        if (is_offered(store, *chunk, only_at_rest)) {
            store->grant_cursors[set] = number;
            return 0;
        }
    }
    store->grant_cursors[set] = number;
    return -ENOENT;
}

struct search {
    unsigned copies;
    enum vacancy_tier first;
    enum vacancy_tier last;
    bool only_at_rest;
};

static int grant_vacant(struct store *store, struct incarnation owner, struct search search,
                        struct chunk **chunk)
{
    int error = -ENOENT;

    for (enum vacancy_tier tier = search.first; tier <= search.last && error == -ENOENT; tier++)
        error = search_set(store, vacancy_set(search.copies, tier), search.only_at_rest, chunk);
    if (error || (error = store_insist(store)))
        return error == -ENOENT ? -ENOSPC : error;
    rows_set_owner(store, (*chunk)->record, owner);
    return 0;
}

static int refuse(const struct store *store)
{
    if (node_room_limited_by_format(store))
        log_error(
            "the filesystem has met a limit of format 1; convert it with \"lernas feature enable format-2\"");
    return -ENOSPC;
}

int store_grant(struct store *store, struct incarnation owner, unsigned copies, const struct chunk **granted)
{
    struct chunk *chunk = NULL;

    assert(mutex_held(&store->lock));
    /* New data needs metadata for its extents. The last of that is kept for chunks that are already granted,
     * and for deleting. */
    if (node_room_margin(store) <= node_room_floor(store) / 2)
        return refuse(store);
    /* Scattered blocks make slow files, so they are used last. */
    int error = grant_vacant(store, owner, (struct search){copies, TIER_QUARTER, TIER_QUARTER, true}, &chunk);

    if (error == -ENOSPC && store_chunk_room(store, copies))
        error = rows_add_chunk(store, (struct chunk_record){.use = CHUNK_DATA, .copies_asked = copies}, owner,
                               &chunk);
    if (error == -ENOSPC)
        error = grant_vacant(store, owner, (struct search){copies, TIER_HALF, TIER_NEARLY_ALL, true}, &chunk);
    if (error == -ENOSPC)
        error =
            grant_vacant(store, owner, (struct search){copies, TIER_QUARTER, TIER_NEARLY_ALL, false}, &chunk);
    *granted = error ? NULL : chunk;
    return error == -ENOSPC ? refuse(store) : error;
}

int store_grant_spare(struct store *store, struct incarnation owner, unsigned copies,
                      const struct chunk **granted)
{
    struct chunk *chunk = NULL;
    int error = grant_vacant(store, owner, (struct search){copies, TIER_QUARTER, TIER_SPARE, false}, &chunk);
    unsigned parity = disk_table_parity(disk_table_of(store));

    /* A coded chunk's spare blocks are out of reach. So this may use what RESERVE1 has beyond one group's
     * needs. */
    if (error == -ENOSPC && parity &&
        room_beside(store, copies, (disk_table_of(store)->width + UINT64_C(1)) * parity))
        error = rows_add_chunk(store, (struct chunk_record){.use = CHUNK_DATA, .copies_asked = copies}, owner,
                               &chunk);
    *granted = error ? NULL : chunk;
    return error;
}

void store_drop_if_empty(struct store *store, const struct chunk *chunk)
{
    struct chunk_record record = chunk->record;

    if (!(chunk->sets >> SET_EMPTY & 1) || chunk->lock_count)
        return;
    record.use = CHUNK_GONE;
    rows_record(store, &record);
}

/* The extents of what is written take room too, and with several copies. */
static uint64_t less_metadata(uint64_t chunks)
{
    return chunks - divide_up(chunks, 64);
}

struct store_usage store_usage(struct store *store, unsigned copies)
{
    const struct space_totals *totals = &store->space.totals;
    uint64_t mirrored = totals->data_chunks - totals->coded_chunks;
    struct coded_room room = {store_chunk_room(store, copies), totals->data_blocks_free};
    uint64_t tradable = store_features(store) & FEATURE_FORMAT_2 ? totals->data_blocks_free : 0;

    if (!copies && group_data_wanted(disk_table_of(store))) {
        room = parity_room(store, metadata_reserve(store));
        room.chunks = less_metadata(room.chunks);
    }
    uint64_t free = room.chunks * store->space.chunk_blocks + room.blocks;

    return (struct store_usage){
        .blocks_total =
            (room.chunks + totals->data_chunks + totals->metadata_chunks) * store->space.chunk_blocks,
        .blocks_free = free - MIN(free, (room.chunks + totals->data_chunks) * SPARE_BLOCKS),
        .metadata_bytes_free = (uint64_t)MAX(node_room_for_growth(store), 0) * NODE_BYTES +
                               (tradable - MIN(tradable, mirrored * SPARE_BLOCKS)) * BLOCK_BYTES,
    };
}

/* The chunks of data that the volume's own layout could have, beside so many copies of other chunks. */
static uint64_t chunk_capacity(const struct disk_table *disk_table, uint64_t others)
{
    unsigned parity = disk_table_parity(disk_table);
    unsigned data = parity ? disk_table->width : 1;
    unsigned size = parity ? data + parity : disk_table->data_copies;
    struct slabs *empty = slabs_new(disk_table);
    uint64_t copies = (parity ? slabs_group_room(empty, size) : slabs_room(empty, size)) * size;
    uint64_t kept = others + node_room_reserve(disk_table) * disk_table_metadata_copies(disk_table) +
                    parity_room_working(data, parity);

    free(empty);
    return (copies - MIN(copies, kept)) * data / size;
}

uint64_t store_capacity_bytes(const struct volume *volume)
{
    uint64_t chunks = chunk_capacity(&volume->disk_table, disk_table_metadata_copies(&volume->disk_table));

    return (disk_table_parity(&volume->disk_table) ? less_metadata(chunks) : chunks) *
           volume->geometry.chunk_blocks * BLOCK_BYTES;
}

/* By the totals, as if everything could be spread evenly. */
bool store_layout_fits(struct store *store, const struct disk_table *disk_table)
{
    const struct space_totals *totals = &store->space.totals;
    const struct disk_table *present = disk_table_of(store);
    uint64_t changing = totals->codable_copies + totals->coded_chunks + totals->parity_chunks +
                        totals->metadata_chunks * disk_table_metadata_copies(present);
    uint64_t used = 0;

    disk_table_for_each (disk, present)
        used += slabs_used(store->space.slabs.counts, disk_table_index(present, disk));
    uint64_t others = used / COLUMNS - MIN(used / COLUMNS, changing) +
                      totals->metadata_chunks * disk_table_metadata_copies(disk_table);

    return totals->codable_chunks + totals->coded_chunks < chunk_capacity(disk_table, others);
}
