#include "tests/sim/story.h"

#include "base/memory.h"
#include "store/chunks.h"
#include "store/grants.h"
#include "store/store.h"

enum { TREES = 4, KEYS = 3000, KIND_TEST = 100 };

/* For each key, the number from which its value is made; 0: absent. */
static uint32_t model[TREES][KEYS];

static struct tree_id tree_at(unsigned index)
{
    return (struct tree_id){TREE_FIRST_FREE + index};
}

static struct key key_at(unsigned index)
{
    return (struct key){index / 10, KIND_TEST, index % 10};
}

static size_t make_value(uint32_t number, uint8_t value[ITEM_MAX])
{
    size_t size = number % 4 ? number % (ITEM_MAX + 1) : number % 16;

    for (size_t i = 0; i < size; i++)
        value[i] = number >> i % 24;
    return size;
}

static struct store *new_store(void)
{
    cluster_plan(2, 2, 512, 256 * MIB);
    cluster_format();
    return open_store_directly();
}

static struct store *reopen(struct store *store)
{
    store_close(store);
    return open_store_directly();
}

static int open_as(unsigned head, uint64_t life, struct store **store)
{
    char reason[REASON_MAX];

    return store_open(cluster_open_volume((struct head_id){head}), (struct incarnation){{head}, life}, NULL,
                      store, reason);
}

static void expect_tree(struct store *store, unsigned tree)
{
    uint8_t value[ITEM_MAX];
    struct key next = {0};
    struct item item;

    for (unsigned i = 0; i < KEYS; i++) {
        if (!model[tree][i])
            continue;
        EXPECT_RESULT(store_next(store, tree_at(tree), next, &item), 0);
        EXPECT(key_compare(item.key, key_at(i)) == 0 && item.size == make_value(model[tree][i], value) &&
                   memcmp(item.value, value, item.size) == 0,
               "tree %u differs at key %u", tree, i);
        next = (struct key){item.key.object, item.key.kind, item.key.offset + 1};
    }
    EXPECT_RESULT(store_next(store, tree_at(tree), next, &item), -ENOENT);
}

static void expect_model(struct store *store)
{
    struct report report = {0};

    store_begin(store);
    for (unsigned tree = 0; tree < TREES; tree++)
        expect_tree(store, tree);
    store_end(store, 0);
    check_store(store, &report);
    EXPECT(!report.faults, "%s", report.text.data);
}

/* A run of neighbouring keys is put or deleted. Some transactions fail, and must leave nothing. */
static void change_at_random(struct store *store, unsigned tree, unsigned puts_in_ten)
{
    bool fails = one_in(5);
    bool puts = pick(1, 10) <= puts_in_ten;
    unsigned first = pick(0, KEYS - 20);
    uint8_t value[ITEM_MAX];

    store_begin(store);
    for (unsigned i = first, end = first + pick(1, 20); i < end; i++) {
        uint32_t number = puts ? pick(1, UINT32_MAX) : 0;
        size_t size = make_value(number, value);

        EXPECT_RESULT(puts ? store_put(store, tree_at(tree), key_at(i), value, size)
                           : store_delete(store, tree_at(tree), key_at(i)),
                      0);
        if (!fails)
            model[tree][i] = number;
    }
    store_end(store, fails ? -EIO : 0);
}

/* Item by item, or by pruning. */
static void empty_tree(struct store *store, unsigned tree)
{
    bool prunes = one_in(2);

    for (int left = prunes; left;) {
        store_begin(store);
        left = store_prune(store, tree_at(tree));
        EXPECT_RESULT(store_end(store, MIN(left, 0)), 0);
    }
    for (unsigned i = 0; i < KEYS; i++) {
        store_begin(store);
        EXPECT_RESULT(store_end(store, prunes ? 0 : store_delete(store, tree_at(tree), key_at(i))), 0);
        model[tree][i] = 0;
    }
}

static void clone_tree(struct store *store, unsigned from, unsigned to)
{
    store_begin(store);
    EXPECT_RESULT(store_end(store, store_clone(store, tree_at(from), tree_at(to), tree_at(to))), 0);
    memcpy(model[to], model[from], sizeof model[to]);
}

static uint64_t blocks_in_use(const struct store *store)
{
    return store_space(store)->totals.blocks_used;
}

STORY(a_tree_holds_what_was_put_as_it_grows_shrinks_and_is_reopened, 3)
{
    struct store *store = new_store();

    for (unsigned round = 0; round < 10; round++) {
        for (unsigned step = 0; step < 150; step++)
            change_at_random(store, 0, round < 5 ? 9 : 1);
        store = reopen(store);
        expect_model(store);
    }
}

STORY(clones_share_nodes_change_apart_and_free_everything_in_the_end, 3)
{
    struct store *store = new_store();

    for (unsigned step = 0; step < 500; step++)
        change_at_random(store, 0, 9);
    expect_model(store);
    uint64_t before = blocks_in_use(store);

    clone_tree(store, 0, 1);
    expect_model(store);
    EXPECT(blocks_in_use(store) == before, "a clone has taken space");
    for (unsigned tree = 2; tree < TREES; tree++) {
        for (unsigned step = 0; step < 100; step++)
            change_at_random(store, pick(0, tree - 1), 5);
        clone_tree(store, pick(0, tree - 1), tree);
        change_at_random(store, tree, 5);
        store = reopen(store);
        expect_model(store);
    }
    for (unsigned tree = 0; tree < TREES; tree++) {
        empty_tree(store, tree);
        store = reopen(store);
        expect_model(store);
    }
    EXPECT_RESULT(blocks_in_use(store), 0);
}

STORY(a_clone_that_replaces_a_tree_sets_it_aside_or_is_undone_whole, 3)
{
    struct store *store = new_store();

    for (unsigned step = 0; step < 300; step++)
        change_at_random(store, step % 2, 9);
    for (int error = -EIO; error <= 0; error += EIO) {
        store_begin(store);
        EXPECT_RESULT(store_clone(store, tree_at(0), tree_at(1), tree_at(2)), 0);
        EXPECT_RESULT(store_clone(store, tree_at(0), tree_at(3), tree_at(3)), 0);
        store_end(store, error);
        for (unsigned i = 0; i < KEYS && !error; i++) {
            model[2][i] = model[1][i];
            model[1][i] = model[3][i] = model[0][i];
        }
        expect_model(store = reopen(store));
    }
}

STORY(a_data_block_is_freed_with_the_last_tree_that_points_at_it, 1)
{
    struct store *store = new_store();
    struct key key = {1, KIND_EXTENT, 0};
    const struct chunk *chunk;

    store_begin(store);
    EXPECT_RESULT(store_grant(store, (struct incarnation){{1}, 1}, 0, &chunk), 0);
    struct extent extent = {.address = {chunk_number(chunk), 7}};

    EXPECT_RESULT(store_end(store, store_put(store, tree_at(0), key, &extent, extent_bytes(3))), 0);
    clone_tree(store, 0, 1);
    for (unsigned tree = 0; tree < 2; tree++) {
        store_begin(store);
        EXPECT_RESULT(store_end(store, store_delete(store, tree_at(tree), key)), 0);
        store = reopen(store);
        store_begin(store);
        EXPECT_RESULT(store_references(store, extent.address), 1 - tree);
        store_end(store, 0);
    }
    expect_model(store);
}

static bool is_of_kind(const void *block, void *kind)
{
    const struct block_header *header = block;

    return header->filesystem == world.filesystem && header->kind == *(enum block_kind *)kind;
}

STORY(damage_to_one_copy_of_all_metadata_is_survived_and_reported, 4)
{
    struct store *store = new_store();
    struct report report = {0};
    unsigned disk = pick(0, 1);

    for (unsigned step = 0; step < 200; step++)
        change_at_random(store, 0, 9);
    store_close(store);
    for (enum block_kind kind = BLOCK_ROOT; kind <= BLOCK_NODE; kind++)
        EXPECT(disks_garble(1 << disk, is_of_kind, &kind), "nothing of kind %d was found", kind);
    store = open_store_directly();
    store_begin(store);
    expect_tree(store, 0);
    store_end(store, 0);
    check_store(store, &report);
    EXPECT(report.faults && strstr((char *)report.text.data, "is damaged"),
           "the check has not seen the damage");
}

STORY(a_store_is_opened_whole_from_one_readable_copy, 4)
{
    struct store *store = new_store();

    for (unsigned step = 0; step < 200; step++)
        change_at_random(store, 0, 9);
    store_close(store);
    world.unreadable = 3;
    EXPECT_RESULT(open_as(1, 1, &store), -EIO);
    world.unreadable = pick(1, 2);
    store = open_store_directly();
    store_begin(store);
    expect_tree(store, 0);
}

STORY(thousands_of_chunks_can_be_disowned_in_one_transaction, 1)
{
    enum { CHUNKS = 4000 };
    const struct chunk *chunks[CHUNKS];

    cluster_plan(2, 2, 512, 16 * GIB);
    cluster_format();
    struct store *store = open_store_directly();

    for (size_t i = 0; i < CHUNKS; i++) {
        store_begin(store);
        EXPECT_RESULT(store_grant(store, (struct incarnation){{1}, 1}, 0, &chunks[i]), 0);
        store_end(store, 0);
    }
    store_begin(store);
    for (size_t i = 0; i < CHUNKS; i++)
        store_disown(store, chunks[i]);
    store_end(store, 0);
    EXPECT_RESULT(count_in_set(reopen(store), SET_EMPTY), CHUNKS);
}

static bool is_second_batch(const void *block, void *unused)
{
    return is_of_kind(block, &(enum block_kind){BLOCK_BATCH}) &&
           ((const struct block_header *)block)->address == BLOCK_BYTES;
}

STORY(a_journal_with_a_hole_is_refused_and_not_cut_short, 1)
{
    struct store *store = new_store();

    for (unsigned i = 0; i < 3; i++) {
        store_begin(store);
        store_end(store, store_put(store, tree_at(0), key_at(i), "value", 5));
        store_wait(store, store_latest(store));
    }
    store_close(store);
    EXPECT_RESULT(disks_garble(3, is_second_batch, NULL), 2);
    EXPECT_RESULT(open_as(1, 1, &store), -EBADMSG);
}

static bool misplace_journal(const void *block, void *unused)
{
    if (is_of_kind(block, &(enum block_kind){BLOCK_ROOT})) {
        struct root *root = (struct root *)block;

        root->start.position++;
        block_header_finish(&root->header);
    }
    return false;
}

STORY(a_root_whose_journal_starts_inside_a_block_is_refused, 1)
{
    struct store *store;

    store_close(new_store());
    disks_garble(3, misplace_journal, NULL);
    EXPECT_RESULT(open_as(1, 1, &store), -EBADMSG);
}

static bool is_root_of(const void *block, void *head)
{
    return is_of_kind(block, &(enum block_kind){BLOCK_ROOT}) &&
           ((const struct block_header *)block)->address == *(unsigned *)head;
}

STORY(an_unreadable_root_stops_a_takeover_only_if_it_could_be_the_newest, 2)
{
    struct store *store = new_store();

    for (unsigned head = 2; head <= 3; head++) {
        for (unsigned step = 0; step < 50; step++)
            change_at_random(store, 0, 9);
        store_close(store);
        if (head == 3)
            EXPECT(disks_spoil(~0U, is_root_of, &(unsigned){MACHINES_MAX}), "the first server has no root");
        EXPECT_RESULT(open_as(head, 1, &store), 0);
    }
    expect_model(store);
    store_close(store);
    EXPECT(disks_spoil(~0U, is_root_of, &(unsigned){3}), "head 3 has no root");
    EXPECT_RESULT(open_as(2, 2, &store), -EIO);
    EXPECT_RESULT(open_as(3, 2, &store), -EIO);
}

static void note_halt(struct machine *machine)
{
}

static void write_when_told(void *argument)
{
    struct store *store = open_store_directly();

    fiber_sleep(SECOND);
    store_begin(store);
    store_end(store, store_put(store, tree_at(0), key_at(0), "late", 4));
    store_wait(store, store_latest(store));
    world_fail("a sealed server has made a record durable");
}

STORY(a_server_that_has_a_successor_acknowledges_nothing, 5)
{
    struct store *store;

    store_close(new_store());
    world.on_halt = note_halt;
    machine_boot(HEAD_AT(1), write_when_told);
    fiber_sleep(SECOND / 2);
    EXPECT_RESULT(open_as(2, 1, &store), 0);
    fiber_sleep(2 * SECOND);
    EXPECT_RESULT(HEAD_AT(1)->halts, 1);
    expect_model(reopen(store));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_tree_holds_what_was_put_as_it_grows_shrinks_and_is_reopened),
        cmocka_unit_test(clones_share_nodes_change_apart_and_free_everything_in_the_end),
        cmocka_unit_test(a_clone_that_replaces_a_tree_sets_it_aside_or_is_undone_whole),
        cmocka_unit_test(a_data_block_is_freed_with_the_last_tree_that_points_at_it),
        cmocka_unit_test(damage_to_one_copy_of_all_metadata_is_survived_and_reported),
        cmocka_unit_test(a_store_is_opened_whole_from_one_readable_copy),
        cmocka_unit_test(thousands_of_chunks_can_be_disowned_in_one_transaction),
        cmocka_unit_test(a_journal_with_a_hole_is_refused_and_not_cut_short),
        cmocka_unit_test(a_root_whose_journal_starts_inside_a_block_is_refused),
        cmocka_unit_test(an_unreadable_root_stops_a_takeover_only_if_it_could_be_the_newest),
        cmocka_unit_test(a_server_that_has_a_successor_acknowledges_nothing),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
