#include "tests/sim/story.h"

#include "base/memory.h"
#include "volume/slabs.h"

static struct volume *volume_of(const uint32_t *slab_counts, unsigned disk_count)
{
    struct volume *volume = memory_new(sizeof *volume + disk_count * sizeof *volume->disks);

    volume->geometry.disk_count = disk_count;
    for (unsigned i = 0; i < disk_count; i++)
        volume->disks[i].slab_count = slab_counts[i];
    return volume;
}

static void expect_apart(const struct placement *placement)
{
    for (unsigned column = 0; column < COLUMNS; column++) {
        for (unsigned copy = 1; copy < placement->copies; copy++)
            assert_int_not_equal(placement->slabs[copy][column] >> SLAB_BITS,
                                 placement->slabs[copy - 1][column] >> SLAB_BITS);
    }
}

static uint64_t fill(const uint32_t *slab_counts, unsigned disk_count, unsigned copies)
{
    struct volume *volume = volume_of(slab_counts, disk_count);
    struct slabs *slabs = slabs_new(volume);
    uint64_t promised = slabs_room(slabs, copies);

    for (uint64_t left = promised; left; left--) {
        struct placement placement = {.chunk = 1, .copies = copies};

        assert_int_equal(slabs_room(slabs, copies), left);
        slabs_choose(slabs, &placement);
        assert_true(volume_placement_valid(volume, &placement) && slabs_hold(slabs, &placement));
        if (disk_count >= copies)
            expect_apart(&placement);
    }
    assert_int_equal(slabs_room(slabs, copies), 0);
    slabs_free(slabs);
    free(volume);
    return promised;
}

static void unequal_disks_are_filled_as_far_as_copies_can_lie_apart(void **state)
{
    assert_int_equal(fill((uint32_t[]){400, 200, 200}, 3, 2), 100);
    assert_int_equal(fill((uint32_t[]){1000, 100, 100}, 3, 2), 50);
    assert_int_equal(fill((uint32_t[]){1000, 100, 100}, 3, 3), 25);
    assert_int_equal(fill((uint32_t[]){1000, 100, 100}, 3, 1), 300);
}

static void one_disk_takes_both_copies(void **state)
{
    assert_int_equal(fill((uint32_t[]){800}, 1, 2), 100);
}

static void a_chunk_is_striped_over_the_disks(void **state)
{
    struct volume *volume = volume_of((uint32_t[]){9, 9, 9, 9}, COLUMNS);
    struct slabs *slabs = slabs_new(volume);
    struct placement placement = {.copies = 1};
    unsigned disks = 0;

    slabs_choose(slabs, &placement);
    for (unsigned column = 0; column < COLUMNS; column++)
        disks |= 1U << (placement.slabs[0][column] >> SLAB_BITS);
    assert_int_equal(disks, 0xf);
    slabs_free(slabs);
    free(volume);
}

static bool is_a_first_label(const void *block, void *seen)
{
    const struct stamp *stamp = block;

    return stamp->kind == STAMP_LABEL && !((bool *)seen)[stamp->address] &&
           (((bool *)seen)[stamp->address] = true);
}

STORY(a_volume_is_found_with_one_label_of_each_disk_damaged, 3)
{
    cluster_format();
    EXPECT_RESULT(disks_garble(~0U, is_a_first_label, (bool[DISKS_MAX]){0}), world.geometry.disk_count);
    EXPECT(volume_reachable(cluster_open_volume((struct head_id){1})), "the volume is not there");
}

STORY(a_volume_with_a_disk_missing_is_not_opened, 1)
{
    struct volume *volume;
    char reason[REASON_MAX];

    world.geometry = (struct geometry){2, 2, 2, 32, 8 * KIB, 256 * KIB};
    cluster_format();
    world.geometry.disk_count = 1;
    EXPECT_RESULT(volume_open(world.filesystem, (struct head_id){1}, &volume, reason), -ENODEV);
    EXPECT(strcmp(reason, "disk 2 of 2 is missing") == 0, "%s", reason);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(unequal_disks_are_filled_as_far_as_copies_can_lie_apart),
        cmocka_unit_test(one_disk_takes_both_copies),
        cmocka_unit_test(a_chunk_is_striped_over_the_disks),
        cmocka_unit_test(a_volume_is_found_with_one_label_of_each_disk_damaged),
        cmocka_unit_test(a_volume_with_a_disk_missing_is_not_opened),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
