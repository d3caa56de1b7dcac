#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <stdlib.h>

#include "base/bitmap.h"
#include "base/checksum.h"
#include "base/coverage.h"
#include "base/table.h"

enum { POINTS = 64 };

static struct range random_range(void)
{
    uint64_t start = random() % POINTS;

    return (struct range){start, start + random() % (POINTS - start + 1)};
}

static uint64_t bits_of(struct range range)
{
    return range_empty(range) ? 0 : UINT64_MAX >> (POINTS - (range.end - range.start)) << range.start;
}

static void ranges_are_a_set_of_numbers(void **state)
{
    struct ranges set = {0};
    uint64_t model = 0;

    for (unsigned step = 0; step < 100000; step++) {
        struct range change = random_range();
        struct range query = random_range();

        change.end = MIN(change.end, change.start + 8);
        (step % 2 ? ranges_add : ranges_remove)(&set, change);
        model = step % 2 ? model | bits_of(change) : model & ~bits_of(change);
        assert_int_equal(ranges_cover(&set, query), (model & bits_of(query)) == bits_of(query));
        assert_int_equal(ranges_overlap(&set, query) != NULL, (model & bits_of(query)) != 0);
        assert_int_equal(set.count, __builtin_popcountll(model & ~(model << 1)));
    }
    ranges_clear(&set);
}

static void a_gap_reaches_to_the_neighbours_or_the_bounds(void **state)
{
    struct ranges set = {0};

    ranges_add(&set, (struct range){2, 4});
    ranges_add(&set, (struct range){10, RANGE_END});
    struct range between = ranges_gap(&set, (struct range){5, 6}, RANGE_ALL);
    struct range bounded = ranges_gap(&set, (struct range){5, 6}, (struct range){5, 8});

    assert_true(between.start == 4 && between.end == 10);
    assert_true(bounded.start == 5 && bounded.end == 8);
    ranges_clear(&set);
}

static void a_table_finds_its_members_and_keeps_their_order(void **state)
{
    static struct member {
        struct table_entry entry;
    } members[1000];
    struct table table = {0};
    size_t expected = 3;

    for (size_t i = 0; i < COUNT_OF(members); i++)
        table_add(&table, &members[i].entry, i % 7, i);
    for (size_t i = 0; i < COUNT_OF(members); i += 2)
        table_remove(&table, &members[i].entry);
    table_touch(&table, &members[1].entry);
    for (size_t i = 0; i < COUNT_OF(members); i++)
        assert_ptr_equal(TABLE_FIND(&table, struct member, i % 7, i), i % 2 ? &members[i] : NULL);
    table_for_each (struct member, member, &table) {
        assert_ptr_equal(member, &members[expected % COUNT_OF(members)]);
        expected += 2;
    }
    table_fini(&table);
}

static void the_next_clear_bit_is_found_across_full_bytes(void **state)
{
    const uint8_t bitmap[] = {0xfe, 0xff, 0xbf, 0xff};

    assert_int_equal(bitmap_next_clear(bitmap, 0, 32), 0);
    assert_int_equal(bitmap_next_clear(bitmap, 1, 32), 22);
    assert_int_equal(bitmap_next_clear(bitmap, 23, 32), 32);
    assert_int_equal(bitmap_count(bitmap, 32), 30);
}

/* The format depends on it. This is the check value that defines CRC-64/XZ. */
static void the_checksum_is_crc64_xz(void **state)
{
    assert_int_equal(checksum("123456789", 9), 0x995dc9bbdf1939fa);
}

static void coverage_tells_what_others_cover(void **state)
{
    struct range held[5] = {0};
    struct coverage coverage = {0};

    for (unsigned round = 0; round < 20000; round++) {
        struct range *changed = &held[random() % COUNT_OF(held)], asked = random_range();
        struct ranges own = {0};
        bool expected = false;

        coverage_remove(&coverage, *changed);
        *changed = random_range();
        coverage_add(&coverage, *changed);
        ranges_add(&own, held[0]);
        for (size_t i = 1; i < COUNT_OF(held); i++)
            expected |= MAX(held[i].start, asked.start) < MIN(held[i].end, asked.end);
        assert_int_equal(coverage_beyond(&coverage, &own, asked), expected);
        ranges_clear(&own);
    }
    for (size_t i = 0; i < COUNT_OF(held); i++)
        coverage_remove(&coverage, held[i]);
    assert_null(coverage.steps);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(ranges_are_a_set_of_numbers),
        cmocka_unit_test(a_gap_reaches_to_the_neighbours_or_the_bounds),
        cmocka_unit_test(coverage_tells_what_others_cover),
        cmocka_unit_test(a_table_finds_its_members_and_keeps_their_order),
        cmocka_unit_test(the_next_clear_bit_is_found_across_full_bytes),
        cmocka_unit_test(the_checksum_is_crc64_xz),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
