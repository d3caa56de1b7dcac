#include "tests/sim/story.h"

#include "base/memory.h"
#include "volume/slabs.h"

/* Each letter of `domains` is a disk's. */
static struct disk_table *disk_table_of(const uint32_t *slab_counts, unsigned disk_count, const char *domains)
{
    struct disk_table *disk_table = memory_new(sizeof *disk_table);

    disk_table->disk_count = disk_count;
    disk_table->data_copies = 2;
    for (unsigned i = 0; i < disk_count; i++)
        disk_table->disks[i] = (struct disk_entry){.id = i + 1,
                                                   .slab_count = slab_counts[i],
                                                   .state = DISK_CURRENT,
                                                   .areas = 1,
                                                   .domain = {domains ? domains[i] : 0}};
    disk_table_advance(disk_table);
    return disk_table;
}

static void expect_apart(const struct disk_table *disk_table, const struct placement *placement)
{
    for (unsigned column = 0; column < COLUMNS; column++) {
        for (unsigned copy = 1; copy < placement->copies; copy++)
            assert_false(disk_table_same_domain(disk_table, slab_disk(placement->slabs[copy][column]),
                                                slab_disk(placement->slabs[copy - 1][column])));
    }
}

static uint64_t fill(const uint32_t *slab_counts, unsigned disk_count, unsigned copies, const char *domains)
{
    struct disk_table *disk_table = disk_table_of(slab_counts, disk_count, domains);
    struct slabs *slabs = slabs_new(disk_table);
    uint64_t promised = slabs_room(slabs, copies);

    for (uint64_t left = promised; left; left--) {
        struct placement placement = {.chunk = 1, .copies = copies};

        assert_int_equal(slabs_room(slabs, copies), left);
        assert_true(slabs_choose(slabs, &placement) && placement_valid(disk_table, &placement, false));
        slabs_hold(slabs, &placement);
        if (disk_table_count_domains(disk_table, true) >= copies)
            expect_apart(disk_table, &placement);
    }
    assert_int_equal(slabs_room(slabs, copies), 0);
    free(slabs);
    free(disk_table);
    return promised;
}

static void unequal_disks_are_filled_as_far_as_copies_can_lie_apart(void **state)
{
    assert_int_equal(fill((uint32_t[]){400, 200, 200}, 3, 2, NULL), 100);
    assert_int_equal(fill((uint32_t[]){1000, 100, 100}, 3, 2, NULL), 50);
    assert_int_equal(fill((uint32_t[]){1000, 100, 100}, 3, 3, NULL), 25);
    assert_int_equal(fill((uint32_t[]){1000, 100, 100}, 3, 1, NULL), 300);
}

static void copies_share_no_failure_domain_where_there_is_another(void **state)
{
    assert_int_equal(fill((uint32_t[]){400, 400, 100, 100}, 4, 2, "aabb"), 50);
    assert_int_equal(fill((uint32_t[]){400, 400}, 2, 2, "aa"), 100);
}

static void a_concatenated_volume_fills_one_disk_after_another(void **state)
{
    struct disk_table *disk_table = disk_table_of((uint32_t[]){8, 400}, 2, NULL);
    struct slabs *slabs = slabs_new(disk_table);

    disk_table->width = CONCATENATED;
    for (unsigned i = 0; i < 4; i++) {
        struct placement placement = {.copies = 1};

        assert_true(slabs_choose(slabs, &placement));
        slabs_hold(slabs, &placement);
        assert_int_equal(placement_on_disk(&placement, i / 2), 0xf);
    }
    free(slabs);
    free(disk_table);
}

static void one_disk_takes_both_copies(void **state)
{
    assert_int_equal(fill((uint32_t[]){800}, 1, 2, NULL), 100);
}

static void a_chunk_is_striped_over_the_disks(void **state)
{
    struct disk_table *disk_table = disk_table_of((uint32_t[]){9, 9, 9, 9}, COLUMNS, NULL);
    struct slabs *slabs = slabs_new(disk_table);
    struct placement placement = {.copies = 1};
    unsigned disks = 0;

    slabs_choose(slabs, &placement);
    for (unsigned column = 0; column < COLUMNS; column++)
        disks |= 1U << (placement.slabs[0][column] >> SLAB_BITS);
    assert_int_equal(disks, 0xf);
    free(slabs);
    free(disk_table);
}

static bool is_a_first_label(const void *block, void *seen)
{
    const struct block_header *header = block;

    return header->kind == BLOCK_LABEL && !*(bool *)seen && (*(bool *)seen = true);
}

STORY(a_volume_is_found_with_one_label_of_each_disk_damaged, 3)
{
    cluster_format();
    for (unsigned i = 0; i < world.disk_count; i++)
        EXPECT_RESULT(disks_garble(1U << i, is_a_first_label, &(bool){false}), 1);
    const struct volume *volume = cluster_open_volume((struct head_id){1});

    for (unsigned i = 0; i < world.disk_count; i++)
        EXPECT(volume->drives[i], "disk %u is not found", i);
}

STORY(a_volume_that_is_new_to_the_cluster_is_not_served_with_a_disk_missing, 1)
{
    struct filesystem_status status;

    cluster_plan(2, 2, 32, 160 * MIB);
    cluster_format();
    world.disks[1].bytes = 0;
    world.machine_count = 1;
    cluster_start(HEAD_AT(1));
    fiber_sleep(20 * SECOND);
    head_filesystem_status(HEAD_AT(1)->head, 0, &status);
    EXPECT(!cluster_serving(HEAD_AT(1)) && strstr(status.problem, "a disk is missing"),
           "it has started from one half of a mirror");
    world.disks[1].bytes = 160 * MIB;
    cluster_await(HEAD_AT(1), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(unequal_disks_are_filled_as_far_as_copies_can_lie_apart),
        cmocka_unit_test(copies_share_no_failure_domain_where_there_is_another),
        cmocka_unit_test(a_concatenated_volume_fills_one_disk_after_another),
        cmocka_unit_test(one_disk_takes_both_copies),
        cmocka_unit_test(a_chunk_is_striped_over_the_disks),
        cmocka_unit_test(a_volume_is_found_with_one_label_of_each_disk_damaged),
        cmocka_unit_test(a_volume_that_is_new_to_the_cluster_is_not_served_with_a_disk_missing),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
