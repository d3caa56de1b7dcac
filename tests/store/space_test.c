/* The paged space map. */
#include "tests/sim/story.h"

#include <errno.h>

#include "store/checkpoint.h"
#include "store/chunks.h"
#include "store/grants.h"
#include "store/maintenance_locks.h"
#include "store/rows.h"
#include "store/trade.h"
#include "volume/labels.h"

enum { CHUNK_BLOCKS = 512 };
#define OWNER ((struct incarnation){{1}, 1})
#define TREE ((struct tree_id){TREE_FIRST_FREE})

STORY(runs_count_references_as_a_number_for_each_block_would, 20)
{
    struct references references;
    uint32_t model[200] = {0};

    references_init(&references, COUNT_OF(model));
    for (unsigned step = 0; step < 2000; step++) {
        uint64_t start = pick(0, COUNT_OF(model) - 1);
        struct range blocks = {start, start + 1 + pick(0, 40)};
        bool holds = pick(0, 9) < (step < 1000 ? 6 : 3);
        uint32_t used = 0;
        size_t runs = 0;

        blocks.end = MIN(blocks.end, COUNT_OF(model));
        (holds ? references_hold : references_release)(&references, blocks);
        for (uint32_t block = 0; block < COUNT_OF(model); block++) {
            if (range_holds(blocks, block))
                model[block] = holds ? model[block] + 1 : model[block] - MIN(model[block], 1);
            EXPECT_RESULT(references_of(&references, block), model[block]);
            used += model[block] != 0;
            runs += model[block] > 1 && (!block || model[block - 1] != model[block]);
        }
        EXPECT(used == references.used_count && runs == references.run_count, "the totals differ");
    }
}

static struct store *new_store(void)
{
    cluster_plan(2, 2, CHUNK_BLOCKS, 1024 * GIB);
    world.geometry.root_bytes = 256 * KIB;
    cluster_format();
    return open_store_directly();
}

/* A chunk of which the second half is in use, and its last extent twice. */
static uint32_t add_chunk(struct store *store)
{
    const struct chunk *chunk;

    store_begin(store);
    EXPECT_RESULT(store_grant(store, OWNER, 0, &chunk), 0);
    uint32_t number = chunk_number(chunk);

    store_disown(store, chunk);
    for (uint32_t block = CHUNK_BLOCKS / 2, offset = 0; block <= CHUNK_BLOCKS;
         block += EXTENT_BLOCKS_MAX, offset++) {
        struct extent extent = {{number, MIN(block, CHUNK_BLOCKS - EXTENT_BLOCKS_MAX)}};

        EXPECT_RESULT(
            store_put(store, TREE, (struct key){number, KIND_EXTENT, offset}, &extent, sizeof extent), 0);
    }
    store_end(store, 0);
    return number;
}

static void expect_clean(struct store *store)
{
    struct report report = {0};

    check_store(store, &report);
    EXPECT(!report.faults, "%s", report.text.data);
}

static uint64_t bytes_read_by_takeover(struct store **store)
{
    store_checkpoint(*store);
    store_close(*store);
    uint64_t before = HEAD_AT(OBSERVER)->bytes_read;

    *store = open_store_directly();
    return HEAD_AT(OBSERVER)->bytes_read - before;
}

STORY(a_takeover_reads_no_more_of_a_large_map_than_its_height, 1)
{
    struct store *store = new_store();

    add_chunk(store);
    uint64_t small = bytes_read_by_takeover(&store);

    for (unsigned i = 0; i < 10000; i++)
        add_chunk(store);
    uint64_t large = bytes_read_by_takeover(&store);

    EXPECT(large <= small + 4 * NODE_BYTES, "%u nodes were read", (unsigned)(large / NODE_BYTES));
    EXPECT(store_space(store)->chunks.entries.count < 10, "chunks are in memory that nobody has asked for");
    EXPECT_RESULT(store_space(store)->totals.data_chunks, 10001);
    expect_clean(store);
}

STORY(references_to_chunks_that_are_not_in_memory_are_counted_without_a_read_under_the_lock, 1)
{
    struct store *store = new_store();

    for (unsigned i = 0; i < 2000; i++)
        add_chunk(store);
    bytes_read_by_takeover(&store);
    node_cache_budget(store_node_cache(store))->bytes_max = 128 * KIB;
    for (int result = 1; result > 0;) {
        for (struct attempts attempts = {0}; store_attempt(store, &attempts);)
            store_end(store, MIN(result = store_prune(store, TREE), 0));
        EXPECT(result >= 0, "pruning gives %d", result);
    }
    store_settle_counts(store);
    EXPECT_RESULT(store_waits(store), 0);
    EXPECT_RESULT(count_in_set(store, SET_EMPTY), 2000);
    expect_clean(store);
}

static bool near_the_last_number(const void *block, void *unused)
{
    struct root *root = (struct root *)block;

    if (root->header.filesystem == world.filesystem && root->header.kind == BLOCK_ROOT) {
        root->next_chunk = UINT32_MAX - (world.format_1 ? 60000 : 3);
        block_header_finish(&root->header);
    }
    return false;
}

static struct store *store_near_the_last_number(void)
{
    struct store *store = new_store();

    for (unsigned i = 0; i < 5; i++)
        add_chunk(store);
    store_checkpoint(store);
    store_close(store);
    store = open_store_directly();
    store_checkpoint(store);
    store_checkpoint(store);
    store_close(store);
    disks_garble(3, near_the_last_number, NULL);
    return open_store_directly();
}

STORY(chunk_numbers_go_round_and_pass_over_those_in_use, 1)
{
    struct store *store = store_near_the_last_number();
    uint32_t last = 0;

    for (unsigned i = 0; i < 6; i++)
        last = add_chunk(store);
    EXPECT(last > 5 && last < 20, "the last chunk has number %u", last);
    store_close(store);
    store = open_store_directly();
    EXPECT_RESULT(add_chunk(store), last + 1);
    EXPECT_RESULT(store_space(store)->totals.data_chunks, 12);
    expect_clean(store);
}

STORY(format_1_refuses_a_chunk_when_its_numbers_run_out_until_it_is_converted, 1)
{
    const struct chunk *chunk;

    world.format_1 = true;
    struct store *store = store_near_the_last_number();

    int error = 0;

    /* Only the chunks that there are can still be granted. */
    for (unsigned granted = 0; !error; granted++) {
        store_begin(store);
        error = store_end(store, store_grant(store, OWNER, 0, &chunk));
        EXPECT(error ? error == -ENOSPC : granted < 5, "a grant gives %d", error);
    }
    EXPECT_RESULT(store_prepare_format_2(store, &(bool){false}), 0);
    store_enable(store, FEATURE_FORMAT_2);
    add_chunk(store);
    expect_clean(store);
}

/* Of the space tree's items, by kind. */
static void count_items(struct store *store, unsigned counts[UINT8_MAX + 1])
{
    struct item item = {0};

    store_checkpoint(store);
    memset(counts, 0, (UINT8_MAX + 1) * sizeof *counts);
    store_begin(store);
    while (store_next(store, TREE_SPACE, key_after(item.key), &item) == 0)
        counts[item.key.kind]++;
    store_end(store, 0);
}

STORY(format_1_keeps_its_own_items_until_a_conversion_makes_runs_of_them, 1)
{
    unsigned counts[UINT8_MAX + 1];
    uint64_t next = 0;

    world.format_1 = true;
    struct store *store = new_store();

    for (unsigned i = 0; i < 1000; i++)
        add_chunk(store);
    bytes_read_by_takeover(&store);
    add_chunk(store);
    count_items(store, counts);
    EXPECT_RESULT(counts[KIND_REFERENCES], 1001);
    EXPECT_RESULT(counts[KIND_USED_RUNS] + counts[KIND_SHARED_RUNS] + counts[KIND_SET], 0);
    struct space_totals totals = store_space(store)->totals;

    EXPECT_RESULT(store_prepare_format_2(store, &(bool){false}), 0);
    store_enable(store, FEATURE_FORMAT_2);
    EXPECT_RESULT(store_rewrite_chunks(store, &next), 1);
    bytes_read_by_takeover(&store);
    expect_clean(store);
    while (store_rewrite_chunks(store, &next) > 0)
        continue;
    count_items(store, counts);
    EXPECT_RESULT(counts[KIND_REFERENCES], 0);
    EXPECT_RESULT(counts[KIND_SHARED_RUNS], 1001);
    EXPECT_RESULT(store_space(store)->totals.data_blocks_free, totals.data_blocks_free);
    expect_clean(store);
}

STORY(a_space_tree_that_is_scattered_over_many_chunks_is_gathered_for_its_conversion, 1)
{
    world.format_1 = true;
    cluster_plan(2, 2, CHUNK_BLOCKS, 3 * GIB);
    world.geometry.root_bytes = 4 * KIB;
    cluster_format();
    struct store *store = open_store_directly();
    uint8_t value[ITEM_MAX] = {0};

    for (unsigned i = 0; i < 1000; i++) {
        add_chunk(store);
        store_begin(store);
        for (unsigned j = 0; j < 12; j++)
            EXPECT_RESULT(
                store_put(store, TREE, (struct key){UINT32_MAX, 100, i * 12 + j}, value, sizeof value), 0);
        store_end(store, 0);
    }
    EXPECT_RESULT(store_prepare_format_2(store, &(bool){false}), 0);
    store_enable(store, FEATURE_FORMAT_2);
    EXPECT(store_space(store)->listed.count < store_space(store)->totals.metadata_chunks / 2,
           "the root lists %zu chunks", store_space(store)->listed.count);
    bytes_read_by_takeover(&store);
    expect_clean(store);
}

static void expect_repaired(void (*plant)(struct space *space), const char *words)
{
    struct store *store = new_store();
    struct report report = {0};

    for (unsigned i = 0; i < 10; i++)
        add_chunk(store);
    store_checkpoint(store);
    store_begin(store);
    plant(&store->space);
    store_end(store, 0);
    bytes_read_by_takeover(&store);
    check_store(store, &report);
    EXPECT(report.faults && strstr((char *)report.text.data, words), "\"%s\" is not in the report", words);
    store_begin(store);
    EXPECT(store_repair(store), "nothing is repaired");
    store_end(store, 0);
    bytes_read_by_takeover(&store);
    expect_clean(store);
}

static void lose_a_member(struct space *space)
{
    sets_remove(&space->sets, vacancy_set(0, TIER_HALF), range_of(3));
}

static void free_a_slab_in_use(struct space *space)
{
    sets_add(&space->sets, SET_FREE_SLABS, range_of(2));
}

static void miscount_free_blocks(struct space *space)
{
    space->totals.data_blocks_free++;
}

static void leak_a_map_node(struct space *space)
{
    space_hold_map_node(space, LIST_FRONT(&space->listed, struct chunk, listing),
                        CHUNK_BLOCKS / NODE_BLOCKS - 1);
}

STORY(a_wrong_set_is_found_and_repaired, 1)
{
    expect_repaired(lose_a_member, "the index of chunks");
}

STORY(a_wrong_slab_map_is_found_and_repaired, 1)
{
    expect_repaired(free_a_slab_in_use, "free slabs");
}

STORY(a_wrong_total_is_found_and_repaired, 1)
{
    expect_repaired(miscount_free_blocks, "the totals");
}

STORY(a_leaked_node_of_the_space_tree_is_found_and_repaired, 1)
{
    expect_repaired(leak_a_map_node, "the root's list");
}

STORY(a_short_record_is_read_as_if_zeros_followed_and_a_long_one_is_refused, 1)
{
    struct store *store = new_store();
    uint32_t grown[3] = {7, 7, 7};

    store_begin(store);
    EXPECT_RESULT(store_put(store, TREE, (struct key){1, 100, 0}, (uint32_t[]){1, 2}, 2 * sizeof(uint32_t)),
                  0);
    EXPECT_RESULT(store_read(store, TREE, (struct key){1, 100, 0}, grown, sizeof grown), 0);
    EXPECT(grown[0] == 1 && grown[1] == 2 && grown[2] == 0, "it is read as other numbers");
    EXPECT_RESULT(store_read(store, TREE, (struct key){1, 100, 0}, grown, sizeof *grown), -EIO);
}

STORY(disks_whose_labels_need_a_later_release_are_left_alone, 1)
{
    struct volume *volume;
    char reason[REASON_MAX];

    store_close(new_store());
    volume = cluster_open_volume((struct head_id){OBSERVER});
    volume->geometry.required_features = 0x8000;
    EXPECT_RESULT(volume_write_label(volume, volume->drives[1], volume->disk_table.disks[1].id), 0);
    EXPECT_RESULT(volume_open(world.filesystem, (struct head_id){1}, &volume, reason), -EPROTONOSUPPORT);
    EXPECT(strstr(reason, "upgrade this head"), "the reason is \"%s\"", reason);
}

STORY(the_space_tree_keeps_to_few_chunks_when_nodes_go_into_nearly_full_data_chunks, 1)
{
    enum { TAKEN = 8 };
    static uint32_t numbers[16384];
    struct chunk *chunk;
    unsigned count = 0;

    cluster_plan(2, 2, CHUNK_BLOCKS, 16 * GIB);
    world.geometry.journal_bytes = 4 * MIB;
    cluster_format();
    struct store *store = open_store_directly();

    for (bool more = true; more; store_end(store, 0)) {
        store_begin(store);
        if (!(more = !store_grant(store, OWNER, 0, (const struct chunk **)&chunk) &&
                     !chunk->references.used_count))
            continue;
        numbers[count++] = chunk_number(chunk);
        store_disown(store, chunk);
        for (uint32_t block = TAKEN; block < CHUNK_BLOCKS; block += TAKEN)
            space_count(&store->space, (struct block_address){chunk_number(chunk), block}, TAKEN - 1,
                        HOLD_DATA);
    }
    while (store_may_grow(store)) {
        store_begin(store);
        EXPECT_RESULT(rows_add_chunk(store, (struct chunk_record){.use = CHUNK_METADATA},
                                     (struct incarnation){0}, &chunk),
                      0);
        for (uint32_t block = 0; block < CHUNK_BLOCKS; block += EXTENT_BLOCKS_MAX)
            space_count(&store->space, (struct block_address){chunk_number(chunk), block}, EXTENT_BLOCKS_MAX,
                        HOLD_NODE);
        store->node_room.known = false;
        store_end(store, 0);
    }
    store_make_node_room(store);
    EXPECT(store_may_grow(store), "no room was made");
    bytes_read_by_takeover(&store);
    for (unsigned round = 0; round < 50; round++) {
        store_begin(store);
        for (unsigned i = 0; i < 100; i++)
            space_count(&store->space,
                        (struct block_address){numbers[pick(0, count - 1)], TAKEN * pick(1, 60) + 1}, 1,
                        RELEASE_DATA);
        store_end(store, 0);
        store_checkpoint(store);
    }
    EXPECT(store_space(store)->listed.count < 10, "the root lists %zu chunks",
           store_space(store)->listed.count);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(runs_count_references_as_a_number_for_each_block_would),
        cmocka_unit_test(a_takeover_reads_no_more_of_a_large_map_than_its_height),
        cmocka_unit_test(
            references_to_chunks_that_are_not_in_memory_are_counted_without_a_read_under_the_lock),
        cmocka_unit_test(chunk_numbers_go_round_and_pass_over_those_in_use),
        cmocka_unit_test(format_1_refuses_a_chunk_when_its_numbers_run_out_until_it_is_converted),
        cmocka_unit_test(format_1_keeps_its_own_items_until_a_conversion_makes_runs_of_them),
        cmocka_unit_test(a_space_tree_that_is_scattered_over_many_chunks_is_gathered_for_its_conversion),
        cmocka_unit_test(a_wrong_set_is_found_and_repaired),
        cmocka_unit_test(a_wrong_slab_map_is_found_and_repaired),
        cmocka_unit_test(a_wrong_total_is_found_and_repaired),
        cmocka_unit_test(a_leaked_node_of_the_space_tree_is_found_and_repaired),
        cmocka_unit_test(a_short_record_is_read_as_if_zeros_followed_and_a_long_one_is_refused),
        cmocka_unit_test(disks_whose_labels_need_a_later_release_are_left_alone),
        cmocka_unit_test(the_space_tree_keeps_to_few_chunks_when_nodes_go_into_nearly_full_data_chunks),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
