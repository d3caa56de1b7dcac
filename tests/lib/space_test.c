/* A small filesystem, filled and emptied. */
#include "fixture.h"

enum { SLACK_BYTES = 8 * MIB, WRITES_MAX = 100000 };

/* Writes unstably until the filesystem is full. Returns the bytes that were accepted. */
static uint64_t fill(struct lernas_handle file)
{
    static uint8_t data[MIB];
    uint64_t size = 0;
    for (size_t piece = sizeof data, writes = 0; piece >= BLOCK_BYTES; writes++) {
        assert_true(writes < WRITES_MAX);
        fill_pattern(data, size, piece, 1);
        ssize_t written = lernas_write(session, &file, size, data, piece, 0);
        assert_result(written, written < 0 ? -ENOSPC : (ssize_t)piece);
        if (written < 0)
            piece /= 16;
        else
            size += piece;
    }
    return size;
}

static void remove_and_await_space(const char *name, uint64_t bytes)
{
    assert_ok(lernas_remove(session, NULL, &here, name, 0));
    assert_eventually(bytes_free() + SLACK_BYTES >= bytes);
}

static void allocating_counts_only_what_the_file_lacks(void **state)
{
    struct lernas_handle file = make_file(here, "file");
    uint64_t free_at_first = bytes_free();
    uint64_t size = free_at_first / MIB * 6 / 10 * MIB;
    for (uint64_t offset = 0; offset < size; offset += MIB)
        write_pattern(file, offset, MIB, 1, 0);
    assert_ok(lernas_allocate(session, &file, 0, size + 4 * MIB));
    assert_result(lernas_allocate(session, &file, 0, 2 * size), -ENOSPC);
    remove_and_await_space("file", free_at_first);
}

static void a_full_filesystem_keeps_every_write_that_it_accepted(void **state)
{
    uint64_t free_before = bytes_free();
    struct lernas_handle file = make_file(here, "file");
    uint64_t size = fill(file);
    assert_true(size >= free_before / 10 * 8);
    assert_true(bytes_free() <= free_before / 10);
    assert_ok(lernas_sync(session, &file));
    kill_daemon();
    resume_daemon();
    assert_result(attributes_of(file).size, size);
    assert_pattern(file, 0, size, 1);
    remove_and_await_space("file", free_before);
}

static void deleting_and_truncating_work_when_full_and_bring_the_space_back(void **state)
{
    uint64_t free_before = bytes_free();
    struct lernas_handle file = make_file(here, "first");
    uint64_t size = fill(file);
    assert_ok(lernas_sync(session, &file));
    remove_and_await_space("first", free_before);
    file = make_file(here, "second");
    assert_true(fill(file) + SLACK_BYTES >= size);
    assert_ok(set_size(NULL, file, 1000));
    assert_eventually(bytes_free() + SLACK_BYTES >= free_before);
    assert_pattern(file, 0, 1000, 1);
}

static void metadata_meets_a_full_filesystem_with_enospc_too(void **state)
{
    static uint8_t value[LERNAS_XATTR_SIZE_MAX];
    uint64_t free_before = bytes_free();
    fill(make_file(here, "filler"));
    unsigned files = 0;
    int result = 0;
    while (result == 0 && files < WRITES_MAX) {
        struct lernas_attributes created;
        result = lernas_create(session, NULL, &here, numbered("f", files),
                               &(struct lernas_creation){.mode = S_IFREG}, &created);
        if (result < 0)
            break;
        fill_pattern(value, 0, sizeof value, ++files);
        result = lernas_set_xattr(session, NULL, &created.handle, "user.a", value, sizeof value, 0);
    }
    assert_result(result, -ENOSPC);
    while (files)
        assert_ok(lernas_remove(session, NULL, &here, numbered("f", --files), 0));
    remove_and_await_space("filler", free_before);
}

static void rewriting_a_file_for_ever_needs_no_more_space(void **state)
{
    static uint8_t data[LERNAS_IO_MAX];
    struct lernas_handle file = make_file(here, "file");
    for (uint64_t left = 3 * bytes_free() / sizeof data; left > 0; left--)
        assert_result(lernas_write(session, &file, 0, data, sizeof data, LERNAS_WRITE_STABLE), sizeof data);
    assert_ok(lernas_remove(session, NULL, &here, "file", 0));
}

static void an_unlinked_file_holds_its_space_until_it_is_closed(void **state)
{
    uint64_t free_before = bytes_free();
    struct lernas_handle file = make_file(here, "file");
    assert_ok(lernas_open(session, NULL, &file, 0));
    write_pattern(file, 0, 4 * SLACK_BYTES, 1, LERNAS_WRITE_STABLE);
    assert_ok(lernas_remove(session, NULL, &here, "file", 0));
    fill(make_file(here, "filler"));
    assert_pattern(file, 0, 4 * SLACK_BYTES, 1);
    assert_ok(lernas_close(session, &file));
    remove_and_await_space("filler", free_before);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(allocating_counts_only_what_the_file_lacks),
        TEST(a_full_filesystem_keeps_every_write_that_it_accepted),
        TEST(deleting_and_truncating_work_when_full_and_bring_the_space_back),
        TEST(metadata_meets_a_full_filesystem_with_enospc_too),
        TEST(rewriting_a_file_for_ever_needs_no_more_space),
        TEST(an_unlinked_file_holds_its_space_until_it_is_closed),
    };
    setenv("DISK_SIZE", "256M", 1);
    return RUN_TESTS(tests);
}
