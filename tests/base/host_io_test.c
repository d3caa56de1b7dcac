/* A real disk's write is reported only once the kernel has been asked to make it durable, and has. The linker
 * shows this test what goes into the ring. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <errno.h>
#include <liburing.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/checksum.h"
#include "base/host.h"
#include "base/memory.h"

enum { WRITES_MAX = 100 };

static struct write {
    struct disk_io io;
    struct iovec part;
    enum { UNSEEN, WRITTEN, MADE_DURABLE } state;
    int error;
} writes[WRITES_MAX];

static char path[] = "/var/tmp/lernas-io-XXXXXX";
static struct disk *disk;
static unsigned flushes, unfinished;
static bool finished, flushes_fail;

static void watch_entry(struct io_uring_sqe *entry)
{
    const struct disk_io *io = (const struct disk_io *)(uintptr_t)entry->user_data;

    if (entry->opcode == IORING_OP_WRITEV)
        ((struct write *)io)->state = entry->rw_flags & RWF_DSYNC ? MADE_DURABLE : WRITTEN;
    if (entry->opcode != IORING_OP_FSYNC)
        return;
    flushes++;
    if (flushes_fail)
        entry->fd = -1;
    for (struct write *write = writes; write < writes + WRITES_MAX; write++) {
        if (write->io.flush_group != io->flush_group || write->state != WRITTEN)
            continue;
        char landed[BLOCK_BYTES];
        FILE *file = fopen(path, "re");

        assert_int_equal(pread(fileno(file), landed, sizeof landed, write->io.offset), sizeof landed);
        fclose(file);
        if (write->part.iov_base)
            assert_memory_equal(landed, write->part.iov_base, sizeof landed);
        write->state = MADE_DURABLE;
    }
}

int __real_io_uring_submit(struct io_uring *ring);

int __wrap_io_uring_submit(struct io_uring *ring)
{
    for (unsigned i = ring->sq.sqe_head; i != ring->sq.sqe_tail; i++)
        watch_entry(&ring->sq.sqes[i & ring->sq.ring_mask]);
    return __real_io_uring_submit(ring);
}

static void note_done(struct disk_io *io, int error)
{
    struct write *write = (struct write *)io;

    assert_int_equal(write->state, MADE_DURABLE);
    write->error = error;
    finished = --unfinished == 0;
}

/* The write numbered `bad` has no memory behind it. */
static void write_together(unsigned count, unsigned bad)
{
    static uint8_t filling;

    memset(writes, 0, sizeof writes);
    flushes = 0;
    finished = false;
    unfinished = count;
    for (unsigned i = 0; i < count; i++) {
        struct write *write = &writes[i];

        write->part.iov_base = i == bad ? NULL : memset(memory_aligned(BLOCK_BYTES), ++filling, BLOCK_BYTES);
        write->part.iov_len = BLOCK_BYTES;
        write->io = (struct disk_io){.write = true,
                                     .offset = i * BLOCK_BYTES,
                                     .size = BLOCK_BYTES,
                                     .parts = &write->part,
                                     .part_count = 1,
                                     .done = note_done};
        disk->submit(disk, &write->io);
    }
    host_run(&finished);
    for (unsigned i = 0; i < count; i++)
        free(writes[i].part.iov_base);
}

static void a_lone_write_is_durable_by_itself(void **state)
{
    write_together(1, WRITES_MAX);
    assert_int_equal(writes[0].error, 0);
    assert_int_equal(flushes, 0);
}

static void writes_that_start_together_share_a_flush_that_follows_them(void **state)
{
    write_together(WRITES_MAX, WRITES_MAX);
    for (unsigned i = 0; i < WRITES_MAX; i++)
        assert_int_equal(writes[i].error, 0);
    assert_in_range(flushes, 1, WRITES_MAX / 10);
}

static void a_write_that_fails_does_so_alone(void **state)
{
    write_together(3, 1);
    for (unsigned i = 0; i < 3; i++)
        assert_int_equal(writes[i].error, i == 1 ? -EFAULT : 0);
}

static void a_flush_that_fails_fails_all_of_its_writes(void **state)
{
    flushes_fail = true;
    write_together(3, WRITES_MAX);
    flushes_fail = false;
    for (unsigned i = 0; i < 3; i++)
        assert_int_equal(writes[i].error, -EBADF);
}

static void open_in_fiber(void *error)
{
    *(int *)error = host_open_disk(path, &disk);
    finished = true;
}

static int open_disk(void **state)
{
    int descriptor = mkstemp(path);

    if (descriptor < 0 || ftruncate(descriptor, WRITES_MAX * BLOCK_BYTES) || close(descriptor) ||
        host_init(0))
        return -1;
    int error;

    fiber_start(NULL, open_in_fiber, &error);
    host_run(&finished);
    return error;
}

static int remove_disk(void **state)
{
    return unlink(path);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_lone_write_is_durable_by_itself),
        cmocka_unit_test(writes_that_start_together_share_a_flush_that_follows_them),
        cmocka_unit_test(a_write_that_fails_does_so_alone),
        cmocka_unit_test(a_flush_that_fails_fails_all_of_its_writes),
    };

    return cmocka_run_group_tests(tests, open_disk, remove_disk);
}
