#include "fixture.h"

#include <pthread.h>
#include <stdatomic.h>

static int64_t seek(struct lernas_handle file, uint64_t offset, int whence)
{
    uint64_t found;
    int result = lernas_seek(session, &file, offset, whence, &found);
    return result < 0 ? result : (int64_t)found;
}

static void files_of_every_size_read_back_from_the_cache_and_from_the_disks(void **state)
{
    static const size_t sizes[] = {1, 100, 2047, 4095, 4096, 4097, 65537, MIB, 2 * LERNAS_IO_MAX + 3};
    struct lernas_handle files[COUNT_OF(sizes)];
    for (unsigned i = 0; i < COUNT_OF(sizes); i++) {
        files[i] = make_file(here, numbered("f", i));
        write_pattern(files[i], 0, sizes[i], i + 1, 0);
        assert_pattern(files[i], 0, sizes[i], i + 1);
    }
    stop_daemon();
    resume_daemon();
    for (unsigned i = 0; i < COUNT_OF(sizes); i++) {
        assert_result(attributes_of(files[i]).size, sizes[i]);
        assert_pattern(files[i], 0, sizes[i], i + 1);
    }
}

static void a_read_is_short_only_at_the_end(void **state)
{
    struct lernas_handle file = make_file(here, "file");
    char data[100];
    assert_result(lernas_read(session, &file, 0, data, sizeof data), 0);
    write_pattern(file, 0, 5000, 1, 0);
    assert_result(lernas_read(session, &file, 4990, data, sizeof data), 10);
    assert_result(lernas_read(session, &file, 5000, data, sizeof data), 0);
    assert_result(lernas_read(session, &file, INT64_MAX, data, sizeof data), 0);
    assert_result(lernas_read(session, &file, 0, data, 0), 0);
    assert_result(lernas_write(session, &file, 9000, data, 0, 0), 0);
    assert_result(attributes_of(file).size, 5000);
}

static void only_a_regular_file_has_data(void **state)
{
    struct lernas_handle fifo = create_as(NULL, here, "fifo", S_IFIFO | 0644);
    char byte = 0;
    assert_result(lernas_read(session, &here, 0, &byte, 1), -EISDIR);
    assert_result(lernas_write(session, &here, 0, &byte, 1, 0), -EISDIR);
    assert_result(set_size(NULL, here, 1), -EISDIR);
    assert_result(lernas_write(session, &fifo, 0, &byte, 1, 0), -EINVAL);
    assert_result(set_size(NULL, fifo, 1), -EINVAL);
}

static void a_write_of_part_of_a_block_that_is_not_cached_keeps_the_rest(void **state)
{
    struct lernas_handle file = make_file(here, "file");
    write_pattern(file, 0, 100000, 1, 0);
    stop_daemon();
    resume_daemon();
    write_pattern(file, 5000, 10000, 2, LERNAS_WRITE_STABLE);
    assert_pattern(file, 0, 5000, 1);
    assert_pattern(file, 5000, 10000, 2);
    assert_pattern(file, 15000, 85000, 1);
}

static void a_sparse_file_reaches_the_largest_size_and_no_further(void **state)
{
    static const uint64_t offsets[] = {0, (1ULL << 32) - 50, 1ULL << 44, 1ULL << 62,
                                       LERNAS_FILE_SIZE_MAX - 100};
    struct lernas_handle file = make_file(here, "file");
    for (unsigned i = 0; i < COUNT_OF(offsets); i++)
        write_pattern(file, offsets[i], 100, 1, 0);
    assert_result(lernas_write(session, &file, LERNAS_FILE_SIZE_MAX, "x", 1, 0), -EFBIG);
    assert_result(lernas_write(session, &file, UINT64_MAX, "xx", 2, 0), -EFBIG);
    assert_result(lernas_write(session, &file, 0, "x", 1, LERNAS_WRITE_APPEND), -EFBIG);
    assert_result(set_size(NULL, file, 1ULL << 63), -EFBIG);
    stop_daemon();
    resume_daemon();
    assert_result(attributes_of(file).size, LERNAS_FILE_SIZE_MAX);
    assert_in_range(attributes_of(file).bytes_used, 1, MIB);
    for (unsigned i = 1; i < COUNT_OF(offsets); i++) {
        assert_pattern(file, offsets[i] - 10000, 10000, 0);
        assert_pattern(file, offsets[i], 100, 1);
    }
    assert_result(seek(file, 1ULL << 45, SEEK_DATA), 1ULL << 62);
    assert_ok(lernas_punch(session, &file, 50, 1ULL << 62));
    assert_pattern(file, 1ULL << 44, 100, 0);
    assert_ok(set_size(NULL, file, 0));
}

static void what_was_cut_off_never_comes_back(void **state)
{
    static const size_t sizes[] = {100, 3 * BLOCK_BYTES, MIB};
    for (unsigned i = 0; i < 2 * COUNT_OF(sizes); i++) {
        struct lernas_handle file = make_file(here, numbered("f", i));
        size_t size = sizes[i / 2], cut = size / 2 + 1;
        write_pattern(file, 0, size, 1, i % 2 ? LERNAS_WRITE_STABLE : 0);
        assert_ok(set_size(NULL, file, cut));
        assert_ok(set_size(NULL, file, size));
        assert_ok(lernas_sync(session, &file));
        assert_pattern(file, 0, cut, 1);
        assert_pattern(file, cut, size - cut, 0);
    }
}

static void seek_finds_fresh_data_and_the_holes_around_it(void **state)
{
    struct lernas_handle file = make_file(here, "file");
    write_pattern(file, MIB, MIB, 1, 0);
    assert_result(seek(file, 0, SEEK_DATA), MIB);
    assert_result(seek(file, 5, SEEK_HOLE), 5);
    assert_result(seek(file, MIB + 5, SEEK_DATA), MIB + 5);
    assert_result(seek(file, MIB, SEEK_HOLE), 2 * MIB);
    assert_result(seek(file, 2 * MIB, SEEK_HOLE), -ENXIO);
    assert_ok(set_size(NULL, file, 3 * MIB));
    assert_result(seek(file, 2 * MIB, SEEK_DATA), -ENXIO);
}

static void punching_zeroes_exactly_its_range_and_frees_its_blocks(void **state)
{
    struct lernas_handle file = make_file(here, "file");
    write_pattern(file, 0, 3 * MIB, 1, LERNAS_WRITE_STABLE);
    uint64_t used = attributes_of(file).bytes_used;
    assert_ok(lernas_punch(session, &file, 1001, 2 * MIB));
    assert_ok(lernas_punch(session, &file, 3 * MIB - 7, MIB));
    assert_ok(lernas_sync(session, &file));
    assert_pattern(file, 0, 1001, 1);
    assert_pattern(file, 1001, 2 * MIB, 0);
    assert_pattern(file, 1001 + 2 * MIB, MIB - 1008, 1);
    assert_pattern(file, 3 * MIB - 7, 7, 0);
    assert_result(attributes_of(file).size, 3 * MIB);
    assert_result(attributes_of(file).bytes_used, used - 2 * MIB + BLOCK_BYTES);
}

static void allocating_extends_a_file_and_never_shortens_it(void **state)
{
    struct lernas_handle file = make_file(here, "file");
    write_pattern(file, 0, 100, 1, 0);
    assert_ok(lernas_allocate(session, &file, 50, MIB));
    assert_ok(lernas_allocate(session, &file, 0, 10));
    assert_result(lernas_allocate(session, &file, 0, 1ULL << 50), -ENOSPC);
    assert_result(attributes_of(file).size, MIB + 50);
    assert_pattern(file, 0, 100, 1);
    assert_pattern(file, 100, MIB - 50, 0);
}

enum { MODEL_BYTES = 600000 };

/* Does one random thing to both the file and the model, which is zero past `size`. Returns the new size. */
static size_t random_step(struct lernas_handle file, uint8_t *model, size_t size, unsigned step)
{
    size_t scale = MODEL_BYTES / 2 >> random() % 10, offset = random() % scale, length = 1 + random() % scale;
    switch (random() % 8) {
    case 0:
        assert_ok(set_size(NULL, file, offset));
        memset(model + offset, 0, MODEL_BYTES - offset);
        return offset;
    case 1:
        assert_ok(lernas_punch(session, &file, offset, length));
        memset(model + offset, 0, length);
        return size;
    case 2:
        assert_ok(lernas_sync(session, &file));
        return size;
    default:
        write_pattern(file, offset, length, step, random() % 4 ? 0 : LERNAS_WRITE_STABLE);
        fill_pattern(model + offset, offset, length, step);
        return offset + length > size ? offset + length : size;
    }
}

static void random_writes_cuts_and_punches_match_a_model(void **state)
{
    static uint8_t model[MODEL_BYTES], data[MODEL_BYTES];
    struct lernas_handle file = make_file(here, "file");
    size_t size = 0;
    srandom(1);
    for (unsigned step = 1; step <= 1500; step++) {
        size = random_step(file, model, size, step);
        if (step % 500 == 0) {
            stop_daemon();
            resume_daemon();
        }
        if (lernas_read(session, &file, 0, data, sizeof data) != (ssize_t)size ||
            memcmp(data, model, size) != 0)
            fail_msg("the file differs from the model after step %u", step);
    }
}

/* Threads count what went wrong, since cmocka can fail a test only from its own thread. */
struct race {
    struct lernas_handle file;
    size_t size;
    atomic_uint faults, threads_begun;
    atomic_bool over;
};

enum { RACE_OFFSET = 1000, APPENDERS = 4, APPENDS = 300, RECORD_BYTES = 1000 };

static bool is_uniform(const uint8_t *data, size_t size)
{
    return memcmp(data, data + 1, size - 1) == 0;
}

static void *read_until_over(void *argument)
{
    struct race *race = argument;
    uint8_t *data = malloc(race->size);
    do
        race->faults +=
            lernas_read(session, &race->file, RACE_OFFSET, data, race->size) != (ssize_t)race->size ||
            !is_uniform(data, race->size);
    while (!race->over);
    free(data);
    return NULL;
}

static void race_readers_against_a_writer(size_t size, unsigned writes)
{
    struct race race = {.file = make_file(here, numbered("f", writes)), .size = size};
    uint8_t *data = malloc(size);
    pthread_t readers[2];
    assert_ok(set_size(NULL, race.file, RACE_OFFSET + size));
    for (unsigned i = 0; i < COUNT_OF(readers); i++)
        assert_ok(pthread_create(&readers[i], NULL, read_until_over, &race));
    for (unsigned i = 1; i <= writes; i++) {
        memset(data, i, size);
        race.faults += lernas_write(session, &race.file, RACE_OFFSET, data, size,
                                    i % 16 ? 0 : LERNAS_WRITE_STABLE) != (ssize_t)size;
    }
    race.over = true;
    for (unsigned i = 0; i < COUNT_OF(readers); i++)
        pthread_join(readers[i], NULL);
    free(data);
    assert_result(race.faults, 0);
}

static void a_read_that_races_a_write_gets_all_of_it_or_none(void **state)
{
    race_readers_against_a_writer(5 * BLOCK_BYTES, 1000);
    race_readers_against_a_writer(LERNAS_IO_MAX, 20);
}

static void *append_records(void *argument)
{
    struct race *race = argument;
    uint8_t record[RECORD_BYTES];
    memset(record, race->threads_begun++, sizeof record);
    for (unsigned i = 0; i < APPENDS; i++)
        race->faults += lernas_write(session, &race->file, 0, record, sizeof record, LERNAS_WRITE_APPEND) !=
                        sizeof record;
    return NULL;
}

static void appends_from_many_threads_each_land_whole_and_once(void **state)
{
    struct race race = {.file = make_file(here, "file")};
    pthread_t threads[APPENDERS];
    unsigned records[APPENDERS] = {0};
    for (unsigned i = 0; i < APPENDERS; i++)
        assert_ok(pthread_create(&threads[i], NULL, append_records, &race));
    for (unsigned i = 0; i < APPENDERS; i++)
        pthread_join(threads[i], NULL);
    assert_result(race.faults, 0);
    assert_result(attributes_of(race.file).size, APPENDERS * APPENDS * RECORD_BYTES);
    for (unsigned i = 0; i < APPENDERS * APPENDS; i++) {
        uint8_t record[RECORD_BYTES];
        assert_result(lernas_read(session, &race.file, i * sizeof record, record, sizeof record),
                      sizeof record);
        assert_true(is_uniform(record, sizeof record) && record[0] < APPENDERS);
        assert_true(++records[record[0]] <= APPENDS);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(files_of_every_size_read_back_from_the_cache_and_from_the_disks),
        TEST(a_read_is_short_only_at_the_end),
        TEST(only_a_regular_file_has_data),
        TEST(a_write_of_part_of_a_block_that_is_not_cached_keeps_the_rest),
        TEST(a_sparse_file_reaches_the_largest_size_and_no_further),
        TEST(what_was_cut_off_never_comes_back),
        TEST(seek_finds_fresh_data_and_the_holes_around_it),
        TEST(punching_zeroes_exactly_its_range_and_frees_its_blocks),
        TEST(allocating_extends_a_file_and_never_shortens_it),
        TEST(random_writes_cuts_and_punches_match_a_model),
        TEST(a_read_that_races_a_write_gets_all_of_it_or_none),
        TEST(appends_from_many_threads_each_land_whole_and_once),
    };
    return RUN_TESTS(tests);
}
