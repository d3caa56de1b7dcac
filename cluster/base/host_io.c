#include "base/host_io.h"

#include <errno.h>
#include <fcntl.h>
#include <liburing.h>
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"

/* No write of a flush group is reported before the last, so a large group would make its disk seem silent. */
enum { RING_ENTRIES = 1024, ATTEMPTS_MAX = 4, FLUSH_GROUP_MAX = 32 };

struct flush_group {
    struct disk_io flush;
    struct list_link link;
    struct disk_io *writes[FLUSH_GROUP_MAX];
    int errors[FLUSH_GROUP_MAX];
    unsigned count;
    unsigned arrived;
};

static struct io_uring ring;
static struct watch completions;
static struct list gathering;
static uint64_t bytes_written;

static void submit_ring(void);

static bool is_flush(const struct disk_io *io)
{
    return io->flush_group && io == &io->flush_group->flush;
}

static void enqueue(struct disk_io *io)
{
    if (!io_uring_sq_space_left(&ring))
        submit_ring();
    struct io_uring_sqe *entry = io_uring_get_sqe(&ring);

    if (is_flush(io))
        io_uring_prep_fsync(entry, io->descriptor, IORING_FSYNC_DATASYNC);
    /* A block device is told to write zeros, and to unmap them if it can. */
    else if (io->discard)
        io_uring_prep_fallocate(entry, io->descriptor, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
                                io->offset & INT64_MAX, io->size & INT64_MAX);
    else if (io->write)
        io_uring_prep_writev2(entry, io->descriptor, io->parts, io->part_count, io->offset,
                              io->flush_group ? 0 : RWF_DSYNC);
    else
        io_uring_prep_readv(entry, io->descriptor, io->parts, io->part_count, io->offset);
    /* Otherwise the kernel first tries it in the loop's own thread. */
    if (io->may_block)
        io_uring_sqe_set_flags(entry, IOSQE_ASYNC);
    io_uring_sqe_set_data(entry, io);
}

static void end_flush_group(struct disk_io *flush, int error)
{
    struct flush_group *flush_group = flush->flush_group;

    for (unsigned i = 0; i < flush_group->count; i++)
        flush_group->writes[i]->done(flush_group->writes[i],
                                     flush_group->errors[i] ? flush_group->errors[i] : error);
    free(flush_group);
}

static void note_arrival(struct disk_io *write, int error)
{
    struct flush_group *flush_group = write->flush_group;

    flush_group->writes[flush_group->arrived] = write;
    flush_group->errors[flush_group->arrived++] = error;
    if (write->arrived && !error)
        write->arrived(write);
    if (flush_group->arrived == flush_group->count)
        enqueue(&flush_group->flush);
}

static void reap(void)
{
    struct io_uring_cqe *completion;

    while (io_uring_peek_cqe(&ring, &completion) == 0) {
        struct disk_io *io = io_uring_cqe_get_data(completion);
        int result = completion->res;

        io_uring_cqe_seen(&ring, completion);
        bool fell_short = result >= 0 && !io->discard && (size_t)result != io->size;
        int error = fell_short ? -EIO : MIN(result, 0);

        /* As with readv(2), none of these is a fault of the disk, unless it persists. */
        if ((fell_short || result == -EINTR || result == -EAGAIN) && ++io->attempts < ATTEMPTS_MAX)
            enqueue(io);
        else if (io->flush_group && !is_flush(io))
            note_arrival(io, error);
        else
            io->done(io, error);
    }
}

static void reap_forever(void *unused)
{
    (void)unused;
    for (;;) {
        watch_await(&completions);
        reap();
    }
}

static void submit_ring(void)
{
    while (io_uring_sq_ready(&ring)) {
        int result = io_uring_submit(&ring);

        if (result == -EBUSY || result == -EAGAIN)
            reap();
        else if (result < 0 && result != -EINTR)
            halt("io_uring refuses work: %s", strerror(-result));
    }
}

static struct flush_group *flush_group_for(int descriptor)
{
    list_for_each (struct flush_group, flush_group, &gathering, link) {
        if (flush_group->flush.descriptor == descriptor)
            return flush_group;
    }
    struct flush_group *flush_group = memory_new(sizeof *flush_group);

    flush_group->flush =
        (struct disk_io){.done = end_flush_group, .descriptor = descriptor, .flush_group = flush_group};
    list_append(&gathering, &flush_group->link);
    return flush_group;
}

/* Starts the group's writes. Completions during this loop overwrite `writes`, but only entries that have been
 * started. */
static void start_flush_group(struct flush_group *flush_group)
{
    unsigned count = flush_group->count;
    bool flushes_itself = count == 1 && !flush_group->writes[0]->arrived;

    list_remove(&gathering, &flush_group->link);
    for (unsigned i = 0; i < count; i++) {
        flush_group->writes[i]->flush_group = flushes_itself ? NULL : flush_group;
        enqueue(flush_group->writes[i]);
    }
    if (flushes_itself)
        free(flush_group);
}

void host_io_start(int descriptor, bool may_block, struct disk_io *io)
{
    io->descriptor = descriptor;
    io->may_block = may_block;
    io->attempts = 0;
    io->flush_group = NULL;
    if (!io->write || io->discard) {
        enqueue(io);
        return;
    }
    bytes_written += io->size;
    struct flush_group *flush_group = flush_group_for(descriptor);

    flush_group->writes[flush_group->count++] = io;
    if (flush_group->count == FLUSH_GROUP_MAX)
        start_flush_group(flush_group);
}

uint64_t host_disk_bytes_written(void)
{
    return bytes_written;
}

void host_io_submit(void)
{
    while (gathering.count)
        start_flush_group(LIST_FRONT(&gathering, struct flush_group, link));
    submit_ring();
}

int host_io_init(void)
{
    int error = io_uring_queue_init(RING_ENTRIES, &ring, 0);

    if (error)
        return error;
    /* By default there are four workers for each processor, and one hung disk would take them all. */
    io_uring_register_iowq_max_workers(&ring, (unsigned[]){RING_ENTRIES, 0});
    watch_init(&completions, ring.ring_fd);
    fiber_start(NULL, reap_forever, NULL);
    return 0;
}
