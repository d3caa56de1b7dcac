/* Which readers readahead recognises, how far ahead of them it goes, and whom it serves first. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <stdlib.h>
#include <string.h>

#include "base/checksum.h"
#include "base/macros.h"
#include "head/io/streams.h"

enum { FILE_BLOCKS = 1 << 16, FILES = 17, PLENTY = 1 << 20 };

/* A head whose disks answer at once. */
static struct {
    struct streams streams;
    bool cached[FILES][FILE_BLOCKS];
    bool cue[FILES][FILE_BLOCKS];
    uint64_t now, pause_ns, latency_ns, budget;
    unsigned disk_count, misses, cues, read_ahead;
} head;

static int reset(void **state)
{
    memset(&head, 0, sizeof head);
    head.pause_ns = head.latency_ns = MILLISECOND;
    head.budget = PLENTY;
    head.disk_count = 2;
    return 0;
}

static void take(const struct step *step)
{
    uint64_t cue = step_take_cue(step);

    assert_true(step->blocks.start < step->blocks.end && step->blocks.start < FILE_BLOCKS);
    for (uint64_t block = step->blocks.start; block < MIN(step->blocks.end, FILE_BLOCKS); block++) {
        head.read_ahead += !head.cached[step->stream->tag][block];
        head.cached[step->stream->tag][block] = true;
        head.cue[step->stream->tag][block] = block == cue;
    }
    step->stream->frontier += step->records;
    stream_note_latency(step->stream, head.latency_ns);
}

static void read_at(unsigned file, int64_t offset, int64_t length)
{
    bool missed = false;
    bool cued = false;

    head.now += head.pause_ns;
    for (int64_t block = offset / BLOCK_BYTES; block * BLOCK_BYTES < offset + length; block++) {
        missed |= !head.cached[file][block];
        cued |= head.cue[file][block];
        head.cached[file][block] = true;
        head.cue[file][block] = false;
    }
    head.misses += missed;
    head.cues += cued;
    if (!missed && !cued)
        return;
    struct stream *stream =
        streams_hear(&head.streams, (struct miss){file, offset, length}, FILE_BLOCKS * BLOCK_BYTES, head.now);

    if (stream)
        stream->disk_count = head.disk_count;
    for (struct step step; streams_plan(&head.streams, head.budget, head.now, &step);)
        take(&step);
}

static const struct pattern {
    int64_t first, stride, length;
} patterns[] = {
    {0, MIB, MIB},
    {0, 512, 512},
    {5 * MIB + 1, 10000, 10000},
    {255 * MIB, -(int64_t)MIB, MIB},
    {100 * MIB, -512, 512},
    {100 * MIB + 7, -10000, 10000},
    {3 * MIB, 64 * KIB, 4 * KIB},
    {3 * MIB + 5, 100003, 100},
    {250 * MIB, -(int64_t)MIB, 64 * KIB},
};

static void every_regular_reader_misses_only_at_first(void **state)
{
    for (const struct pattern *pattern = patterns; pattern < patterns + COUNT_OF(patterns); pattern++) {
        reset(NULL);
        for (int64_t i = 0; i < 250; i++)
            read_at(1, pattern->first + i * pattern->stride, pattern->length);
        assert_in_range(head.misses, 1, 5);
    }
}

static void requests_may_come_out_of_order(void **state)
{
    static const int64_t order[] = {1, 0, 3, 2, 6, 4, 7, 5};

    for (const struct pattern *pattern = patterns; pattern < patterns + COUNT_OF(patterns); pattern++) {
        reset(NULL);
        for (int64_t i = 0; i < 248; i++)
            read_at(1, pattern->first + (i - i % 8 + order[i % 8]) * pattern->stride, pattern->length);
        assert_in_range(head.misses, 1, 8);
    }
}

static void what_lies_between_a_strided_readers_records_is_not_loaded(void **state)
{
    for (int64_t i = 1; i <= 200; i++)
        read_at(1, i * MIB, BLOCK_BYTES);
    assert_in_range(head.read_ahead, 196, 255);
}

static void readers_of_different_parts_of_one_file_are_told_apart(void **state)
{
    for (int64_t i = 0; i < 100; i++) {
        for (int64_t reader = 0; reader < 16; reader++)
            read_at(1, reader * 16 * MIB + i * 128 * KIB, 128 * KIB);
    }
    assert_in_range(head.misses, 1, 3 * 16);
}

static void a_random_reader_that_goes_on_for_long_grows_no_streams(void **state)
{
    enum { ROUNDS = 50, READS = 4096 };

    for (unsigned round = 0; round < ROUNDS; round++) {
        memset(head.cached, 0, sizeof head.cached);
        for (unsigned i = 0; i < READS; i++)
            read_at(1, random() % FILE_BLOCKS * BLOCK_BYTES, BLOCK_BYTES);
    }
    assert_in_range(head.read_ahead, 0, ROUNDS * READS / 50);
}

static void a_random_reader_causes_next_to_no_readahead(void **state)
{
    for (int i = 0; i < 5000; i++)
        read_at(1, random() % FILE_BLOCKS * BLOCK_BYTES, BLOCK_BYTES);
    assert_in_range(head.read_ahead, 0, 5000 / 20);
}

/* The blocks by which readahead leads, after a while. */
static unsigned lead_with(uint64_t pause_ns, uint64_t latency_ns, unsigned disk_count)
{
    reset(NULL);
    head.pause_ns = pause_ns;
    head.latency_ns = latency_ns;
    head.disk_count = disk_count;
    for (int64_t i = 0; i < 1000; i++)
        read_at(1, i * 128 * KIB, 128 * KIB);
    assert_int_equal(head.misses, 1);
    return head.read_ahead - 999 * 32;
}

static void the_window_follows_the_readers_rate_and_the_disks_latency_and_number(void **state)
{
    unsigned usual = lead_with(MILLISECOND, MILLISECOND, 2);

    assert_true(lead_with(50 * MICROSECOND, MILLISECOND, 2) > 2 * usual);
    assert_true(lead_with(MILLISECOND, 20 * MILLISECOND, 2) > 2 * usual);
    assert_true(lead_with(MILLISECOND, MILLISECOND, 12) > 2 * usual);
    assert_true(lead_with(MICROSECOND, SECOND, 2) < 5000);
}

static void a_fast_reader_is_seldom_sent_to_the_daemon(void **state)
{
    head.pause_ns = MICROSECOND;
    for (int64_t i = 0; i < FILE_BLOCKS; i++)
        read_at(1, i * BLOCK_BYTES, BLOCK_BYTES);
    assert_in_range(head.misses + head.cues, 1, FILE_BLOCKS / 200);
}

static void sixteen_readers_share_a_small_budget_and_none_goes_without(void **state)
{
    head.budget = 16 * 128;
    head.pause_ns = 10 * MICROSECOND;
    for (int64_t i = 0; i < 1000; i++) {
        for (unsigned file = 1; file <= 16; file++)
            read_at(file, i * 64 * KIB, 64 * KIB);
    }
    assert_in_range(head.read_ahead + head.misses * 16, 16 * 16000, 16 * 16000 + 2 * head.budget);
    assert_in_range(head.misses, 16, 16 * 1000 / 50);
}

static void scarce_buffers_go_to_the_reader_that_needs_them_soonest(void **state)
{
    head.budget = 400;
    head.pause_ns = 100 * MICROSECOND;
    for (int64_t i = 0; i < 8000; i++) {
        read_at(1, i * 16 * KIB, 16 * KIB);
        if (i % 16 == 0)
            read_at(2, i * KIB, 16 * KIB);
    }
    int64_t leads[3] = {0};

    for (const struct stream *stream = head.streams.items; stream->tag; stream++)
        leads[stream->tag] += stream->frontier - stream->position;
    assert_true(leads[1] > leads[2] && leads[1] + leads[2] <= 400);
    assert_in_range(head.misses, 2, 20);
}

static void a_reader_that_has_left_gives_up_its_part(void **state)
{
    for (int64_t i = 0; i < 100; i++)
        read_at(1, i * MIB, MIB);
    assert_true(streams_demand(&head.streams, head.now) > 0);
    assert_int_equal(streams_demand(&head.streams, head.now + 10 * SECOND), 0);
}

static void a_reader_is_not_held_up_by_one_that_stopped_in_the_same_file(void **state)
{
    head.budget = 2048;
    head.latency_ns = 10 * MILLISECOND;
    for (int64_t i = 0; i < 50; i++)
        read_at(1, i * MIB, MIB);
    for (unsigned pass = 0; pass < 3; pass++) {
        memset(head.cached, 0, sizeof head.cached);
        head.now += 200 * MILLISECOND;
        head.misses = 0;
        for (int64_t i = 0; i < 256; i++)
            read_at(1, i * MIB, MIB);
        assert_in_range(head.misses, 1, 8);
    }
}

static void the_largest_offsets_overflow_nothing(void **state)
{
    struct step step;

    for (int64_t i = 0; i < 4; i++) {
        struct stream *stream = streams_hear(
            &head.streams, (struct miss){1, 10 * MIB + i * (INT64_MAX / 5), 100}, INT64_MAX - 1, 1);

        assert_true(!stream == (i < 3));
        if (stream)
            stream->disk_count = 2;
    }
    assert_true(streams_plan(&head.streams, PLENTY, 1, &step));
    assert_int_equal(step.blocks.start, (10 * MIB + 4 * (INT64_MAX / 5)) / BLOCK_BYTES);
    step.stream->frontier += step.records;
    assert_false(streams_plan(&head.streams, PLENTY, 1, &step));
}

#define TEST(function) cmocka_unit_test_setup(function, reset)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(every_regular_reader_misses_only_at_first),
        TEST(requests_may_come_out_of_order),
        TEST(what_lies_between_a_strided_readers_records_is_not_loaded),
        TEST(readers_of_different_parts_of_one_file_are_told_apart),
        TEST(a_random_reader_causes_next_to_no_readahead),
        TEST(a_random_reader_that_goes_on_for_long_grows_no_streams),
        TEST(the_window_follows_the_readers_rate_and_the_disks_latency_and_number),
        TEST(a_fast_reader_is_seldom_sent_to_the_daemon),
        TEST(sixteen_readers_share_a_small_budget_and_none_goes_without),
        TEST(scarce_buffers_go_to_the_reader_that_needs_them_soonest),
        TEST(a_reader_that_has_left_gives_up_its_part),
        TEST(a_reader_is_not_held_up_by_one_that_stopped_in_the_same_file),
        TEST(the_largest_offsets_overflow_nothing),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
