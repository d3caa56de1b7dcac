#include "store/check.h"

#include <inttypes.h>
#include <stdlib.h>

#include "base/bitmap.h"
#include "base/memory.h"
#include "store/checkpoint.h"
#include "store/chunk_table.h"
#include "store/fingerprint.h"
#include "store/pins.h"
#include "store/reindex.h"
#include "store/view.h"
#include "store/walk.h"

enum { BUCKETS = 1 << 16, TALLIES_MAX = 512, ROWS_PER_STEP = 256 };

/* The references that have been found to one chunk. */
struct tally {
    struct table_entry entry;
    bool takes_data;
    bool takes_nodes;
    struct references found;
};

struct check {
    struct walk walk;
    struct report *report;
    struct store *repaired; /* or NULL */
    unsigned repairs;
    uint64_t key;
    uint64_t *buckets;

    /* What the rows call for, less what the root and the sets have. */
    uint64_t sets_sum;
    uint64_t map_sum;
    struct space_totals totals;
    uint32_t slabs_used[DISK_MAX];
    uint64_t groups_sum;
    bool unsound;

    struct range window; /* of the chunks that are being tallied */
    struct table tallies;
};

typedef void row_visitor(struct check *check, const struct chunk *chunk);

/* Shows the rows from `*number` on to `visit`, until TALLIES_MAX are being tallied. */
static int visit_rows(struct check *check, uint64_t *number, row_visitor *visit)
{
    struct store *view = check->walk.view;
    struct chunk *chunk;
    int error = 0;

    while (!error && check->tallies.entries.count < TALLIES_MAX && pace_step(check->walk.pace, 0)) {
        for (struct attempts attempts = {0}; store_attempt(view, &attempts); store_end(view, 0)) {
            store_read_ahead(view, TREE_SPACE, (struct key){*number, 0, 0});
            for (unsigned i = 0;
                 i < ROWS_PER_STEP && (error = space_next_stored(&view->space, number, &chunk)) == 0;
                 i++, ++*number)
                visit(check, chunk);
        }
        fiber_yield();
    }
    if (error == -ENOENT)
        *number = RANGE_END;
    return error == -ENOENT ? 0 : error;
}

/* ---- Fingerprints ---- */

static uint64_t print_of(const struct check *check, uint32_t chunk, struct range blocks,
                         enum reference_kind kind)
{
    return fingerprint_range(check->key, (uint64_t)chunk << 2 | kind, blocks);
}

static struct range range_at(struct block_address address, uint32_t blocks)
{
    return (struct range){address.block, (uint64_t)address.block + blocks};
}

static void add_reference(struct walk *walk, uint64_t tree, struct block_address address, uint32_t blocks,
                          enum reference_kind kind)
{
    struct check *check = CONTAINER_OF(walk, struct check, walk);

    (void)tree;
    *(kind == TO_MAP_NODE ? &check->map_sum : &check->buckets[address.chunk % BUCKETS]) +=
        print_of(check, address.chunk, range_at(address, blocks), kind);
}

static void subtract_counts(struct check *check, const struct chunk *chunk, struct range blocks,
                            uint64_t count)
{
    for (struct range part = {0, blocks.start}; part.end < blocks.end;) {
        bool is_data =
            chunk->file_data ? bitmap_test(chunk->file_data, part.end) : chunk->record.use == CHUNK_DATA;

        part = (struct range){part.end, blocks.end};
        if (chunk->file_data)
            part.end = bitmap_find(chunk->file_data, (uint32_t)part.start, (uint32_t)blocks.end, !is_data);
        check->buckets[chunk_number(chunk) % BUCKETS] -=
            count * print_of(check, chunk_number(chunk), part, is_data ? TO_DATA : TO_NODE);
    }
}

/* ROW5. Each member vouches for its own placement as often as the group has members, and asks for that of
 *       each. */
static void take_coding(struct check *check, const struct chunk *chunk)
{
    const struct parity_group *group = &chunk->coding->group;
    uint64_t key = check->key ^ checksum(group, group_bytes(group));
    struct placement placement = chunk->record.placement;

    placement.version = 0;
    check->groups_sum += group_size(group) * fingerprint(key, 0, checksum(&placement, sizeof placement));
    for (unsigned i = 0; i < group_size(group); i++) {
        placement = group_placement(group, i);
        check->groups_sum -= fingerprint(key, 0, checksum(&placement, sizeof placement));
    }
}

static void take_row(struct check *check, const struct chunk *chunk)
{
    const struct space *space = &check->walk.view->space;
    const struct references *references = &chunk->references;
    const struct placement *placement = &chunk->record.placement;

    for (struct range run = {0};
         references->used && !range_empty(run = references_used_run(references, run.end));)
        subtract_counts(check, chunk, run, 1);
    for (size_t i = 0; i < references->run_count; i++)
        subtract_counts(check, chunk, (struct range){references->shared[i].start, references->shared[i].end},
                        references->shared[i].count);
    totals_add(&check->totals, chunk_totals(chunk));
    if (chunk->coding)
        take_coding(check, chunk);
    for (uint64_t sets = chunk_sets(chunk); sets; sets &= sets - 1)
        check->sets_sum +=
            fingerprint_range(check->key, (uint64_t)__builtin_ctzll(sets), range_of(chunk_number(chunk)));
    for (unsigned i = 0; i < placement->copies * COLUMNS; i++) {
        uint32_t slab = placement->slabs[i / COLUMNS][i % COLUMNS];

        if (slab == NO_SLAB)
            continue;
        check->slabs_used[slab_disk(slab)]++;
        check->sets_sum -=
            fingerprint_range(check->key, SET_FREE_SLABS + slab_disk(slab), range_of(slab_index(slab)));
    }
    if (!chunk_is_lock(chunk) && space->sound_layout && !chunk_sound(space, &chunk->record))
        check->unsound = true;
}

static int subtract_set(struct check *check, unsigned set)
{
    struct store *view = check->walk.view;
    struct range run = {0};
    int error = 0;

    for (unsigned runs = 1; !error; runs++) {
        struct range found = {run.end, 0};

        store_begin(view);
        error = sets_next(&view->space.sets, set, &found.start);
        found.end = found.start;
        error = store_end(view, error ? error : sets_next_absent(&view->space.sets, set, &found.end));
        if (!error)
            check->sets_sum -= fingerprint_range(check->key, set, run = found);
        if (runs % ROWS_PER_STEP == 0)
            fiber_yield();
    }
    return error == -ENOENT ? 0 : error;
}

static void subtract_map_nodes(struct check *check)
{
    const struct space *space = &check->walk.view->space;

    list_for_each (struct chunk, chunk, &space->listed, listing) {
        for (uint32_t block = 0; chunk->map_nodes && block < space->chunk_blocks; block += NODE_BLOCKS) {
            if (bitmap_test(chunk->map_nodes, block / NODE_BLOCKS))
                check->map_sum -= print_of(check, chunk_number(chunk),
                                           (struct range){block, block + NODE_BLOCKS}, TO_MAP_NODE);
        }
    }
}

/* Whether the totals, the sets, the slab map and the root's list agree with the rows. */
static bool check_index(struct check *check)
{
    const struct space *space = &check->walk.view->space;
    unsigned before = check->report->faults;
    bool slabs_agree = true;
    int error = 0;

    for (unsigned set = 0; set < vacancy_set(COPIES_MAX + 1, 0) && !error; set++)
        error = set == SET_FREED ? 0 : subtract_set(check, set);
    for (unsigned disk = 0; disk < DISK_MAX && !error; disk++) {
        check->sets_sum += fingerprint_range(check->key, SET_FREE_SLABS + disk,
                                             (struct range){0, space->slabs.high_water[disk]});
        slabs_agree &= check->slabs_used[disk] == slabs_used(space->slabs.counts, disk);
        error = subtract_set(check, SET_FREE_SLABS + disk);
    }
    subtract_map_nodes(check);
    if (error || check->sets_sum || !slabs_agree)
        report_fault(check->report, "the index of chunks and free slabs does not agree with the chunk table");
    if (memcmp(&check->totals, &space->totals, sizeof check->totals) != 0)
        report_fault(check->report, "the totals of space do not agree with the chunk table");
    if (check->groups_sum)
        report_fault(check->report, "the members of a parity group do not agree on where they lie");
    if (check->map_sum && !check->walk.incomplete)
        report_fault(check->report,
                     "the root's list of the space tree's nodes does not agree with that tree");
    if (check->unsound && space->sound_layout == disk_table_layout(&space->volume->disk_table))
        report_fault(check->report, "a chunk lacks a copy, although the root says that none does");
    return check->report->faults == before;
}

/* ---- Tallies ---- */

static void begin_tally(struct check *check, const struct chunk *chunk)
{
    if (chunk_is_lock(chunk) || !check->buckets[chunk_number(chunk) % BUCKETS])
        return;
    struct tally *tally = TABLE_GET(&check->tallies, struct tally, chunk_number(chunk), 0);

    tally->takes_data = chunk_holds_data(chunk);
    tally->takes_nodes = chunk->record.use == CHUNK_METADATA;
    references_init(&tally->found, chunk->references.blocks);
}

static void tally_reference(struct walk *walk, uint64_t tree, struct block_address address, uint32_t blocks,
                            enum reference_kind kind)
{
    struct check *check = CONTAINER_OF(walk, struct check, walk);
    struct tally *tally = TABLE_FIND(&check->tallies, struct tally, address.chunk, 0);

    if (kind == TO_MAP_NODE || !check->buckets[address.chunk % BUCKETS] ||
        !range_holds(check->window, address.chunk))
        return;
    if (tally && (kind == TO_DATA ? tally->takes_data : tally->takes_nodes) &&
        range_at(address, blocks).end <= tally->found.blocks)
        references_hold(&tally->found, range_at(address, blocks));
    else
        report_fault(check->report,
                     "tree %" PRIu64 " points at block %u of chunk %u, which is not in the volume", tree,
                     address.block, address.chunk);
}

static void repair_count(struct check *check, const struct chunk *chunk, uint32_t block, uint32_t found)
{
    struct space *space = &check->repaired->space;
    struct block_address address = {chunk_number(chunk), block};
    uint32_t counted = references_of(&chunk->references, block);
    bool is_data = chunk->file_data ? bitmap_test(chunk->file_data, block) : chunk->record.use == CHUNK_DATA;

    if (counted > found && check->walk.incomplete)
        return;
    check->repairs++;
    for (; counted < found; counted++)
        space_count(space, address, 1, is_data ? HOLD_DATA : HOLD_NODE);
    for (; counted > found; counted--)
        space_count(space, address, 1, is_data ? RELEASE_DATA : RELEASE_NODE);
}

static void compare_counts(struct check *check, const struct chunk *chunk, const struct tally *tally)
{
    for (uint32_t block = 0; block < tally->found.blocks; block++) {
        uint32_t counted = references_of(&chunk->references, block);
        uint32_t found = references_of(&tally->found, block);

        if (counted == found)
            continue;
        if (check->repaired)
            repair_count(check, chunk, block, found);
        else if (!found)
            report_fault(check->report,
                         "block %u of chunk %u is leaked: it is in use, and nothing points at it", block,
                         chunk_number(chunk));
        else
            report_fault(check->report, "block %u of chunk %u has a count of %u, and %u references", block,
                         chunk_number(chunk), counted, found);
    }
}

static void end_tallies(struct check *check)
{
    struct store *view = check->walk.view;
    struct chunk *chunk;

    table_for_each (struct tally, tally, &check->tallies) {
        store_begin(view);
        if (!check->walk.pace->stopped && !space_find(&view->space, (uint32_t)tally->entry.major, &chunk))
            compare_counts(check, chunk, tally);
        store_end(view, 0);
        table_remove(&check->tallies, &tally->entry);
        references_fini(&tally->found);
        free(tally);
        fiber_yield();
    }
}

/* A report that is full is not worth another walk. */
static void tally_suspects(struct check *check)
{
    struct report repeated = {0};
    unsigned before = check->report->faults;

    check->walk.report = &repeated;
    check->walk.visit = tally_reference;
    while (check->window.end != RANGE_END && !check->walk.pace->stopped &&
           (check->repaired || check->report->faults - before < REPORT_LINES_MAX)) {
        check->window.start = check->window.end;
        if (visit_rows(check, &check->window.end, begin_tally))
            check->window.end = RANGE_END;
        walk_store(&check->walk);
        end_tallies(check);
    }
    if (check->report->faults == before)
        report_fault(check->report, "blocks of data and of tree nodes are counted as each other");
    bytes_free(&repeated.text);
    table_fini(&check->tallies);
}

/* Returns whether the index is right, as far as can be told. */
static bool run(struct check *check)
{
    bool index_right = true;
    size_t bucket = 0;

    check->key = random_number();
    check->buckets = memory_new(BUCKETS * sizeof *check->buckets);
    check->walk.report = check->report;
    check->walk.visit = add_reference;
    walk_store(&check->walk);
    if (visit_rows(check, &(uint64_t){0}, take_row)) {
        report_fault(check->report, "the chunk table cannot be read to its end");
    } else if (!check->walk.pace->stopped) {
        index_right = check_index(check);
        while (bucket < BUCKETS && !check->buckets[bucket])
            bucket++;
        if (bucket < BUCKETS)
            tally_suspects(check);
    }
    free(check->buckets);
    return index_right;
}

void store_check(struct store *view, struct report *report, struct pace *pace)
{
    run(&(struct check){.walk = {.view = view, .pace = pace}, .report = report});
}

/* Reference counts are not journaled, so only a checkpoint makes the repair durable. */
unsigned store_repair(struct store *store)
{
    struct report ignored = {0};
    struct check check = {.walk.pace = &(struct pace){0}, .report = &ignored, .repaired = store};

    pins_void(store);
    if (store_view_now(store, &check.walk.view))
        return 0;
    bool index_right = run(&check);

    view_close(check.walk.view);
    checkpoint_now(store);
    if (!index_right) {
        if (reindex_anew(store))
            halt("cannot repair the space map: it is damaged on every copy");
        checkpoint_now(store);
        check.repairs++;
    }
    bytes_free(&ignored.text);
    return check.repairs;
}
