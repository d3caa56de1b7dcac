/* Disk I/O through io_uring. A write is durable before it is reported as done: a lone one by itself, and
 * those that are started together on one disk by a flush that they share. */
#include "base/host_parts.h"

#include <errno.h>
#include <fcntl.h>
#include <liburing.h>
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"

/* None of a volley's writes ends before the last, so a long one would make its disk seem silent. */
enum { RING_ENTRIES = 1024, ATTEMPTS_MAX = 4, VOLLEY_MAX = 32 };

struct volley {
    struct disk_io flush;
    struct list_link link;
    struct disk_io *writes[VOLLEY_MAX];
    int errors[VOLLEY_MAX];
    unsigned count;
    unsigned arrived;
};

static struct io_uring ring;
static struct watch completions;
static struct list gathering;

static void hand_over(void);

static bool is_flush(const struct disk_io *io)
{
    return io->volley && io == &io->volley->flush;
}

static void enqueue(struct disk_io *io)
{
    if (!io_uring_sq_space_left(&ring))
        hand_over();
    struct io_uring_sqe *entry = io_uring_get_sqe(&ring);

    if (is_flush(io))
        io_uring_prep_fsync(entry, io->descriptor, IORING_FSYNC_DATASYNC);
    /* A block device is told to write zeros, and to unmap them if it can. */
    else if (io->discard)
        io_uring_prep_fallocate(entry, io->descriptor, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
                                (off_t)io->offset, (off_t)io->size);
    else if (io->write)
        io_uring_prep_writev2(entry, io->descriptor, io->parts, io->part_count, io->offset,
                              io->volley ? 0 : RWF_DSYNC);
    else
        io_uring_prep_readv(entry, io->descriptor, io->parts, io->part_count, io->offset);
    /* Otherwise the kernel first tries it in the loop's own thread. */
    if (io->may_block)
        io_uring_sqe_set_flags(entry, IOSQE_ASYNC);
    io_uring_sqe_set_data(entry, io);
}

static void end_volley(struct disk_io *flush, int error)
{
    struct volley *volley = flush->volley;

    for (unsigned i = 0; i < volley->count; i++)
        volley->writes[i]->done(volley->writes[i], volley->errors[i] ? volley->errors[i] : error);
    free(volley);
}

static void note_arrival(struct disk_io *write, int error)
{
    struct volley *volley = write->volley;

    volley->writes[volley->arrived] = write;
    volley->errors[volley->arrived++] = error;
    if (volley->arrived == volley->count)
        enqueue(&volley->flush);
}

static void reap(void)
{
    struct io_uring_cqe *completion;

    while (io_uring_peek_cqe(&ring, &completion) == 0) {
        struct disk_io *io = io_uring_cqe_get_data(completion);
        int result = completion->res;

        io_uring_cqe_seen(&ring, completion);
        bool fell_short = result >= 0 && !io->discard && (size_t)result != io->size;

        /* As with readv(2), none of these is a fault of the disk, unless it persists. */
        if ((fell_short || result == -EINTR || result == -EAGAIN) && ++io->attempts < ATTEMPTS_MAX)
            enqueue(io);
        else
            (io->volley && !is_flush(io) ? note_arrival : io->done)(io, fell_short ? -EIO : MIN(result, 0));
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

static void hand_over(void)
{
    while (io_uring_sq_ready(&ring)) {
        int result = io_uring_submit(&ring);

        if (result == -EBUSY || result == -EAGAIN)
            reap();
        else if (result < 0 && result != -EINTR)
            halt("io_uring refuses work: %s", strerror(-result));
    }
}

static struct volley *volley_for(int descriptor)
{
    list_for_each (struct volley, volley, &gathering, link) {
        if (volley->flush.descriptor == descriptor)
            return volley;
    }
    struct volley *volley = memory_new(sizeof *volley);

    volley->flush = (struct disk_io){.done = end_volley, .descriptor = descriptor, .volley = volley};
    list_append(&gathering, &volley->link);
    return volley;
}

/* Those that arrive meanwhile take the places of writes that have been started. */
static void fire(struct volley *volley)
{
    unsigned count = volley->count;

    list_remove(&gathering, &volley->link);
    for (unsigned i = 0; i < count; i++) {
        volley->writes[i]->volley = count > 1 ? volley : NULL;
        enqueue(volley->writes[i]);
    }
    if (count == 1)
        free(volley);
}

void host_io_start(int descriptor, bool may_block, struct disk_io *io)
{
    io->descriptor = descriptor;
    io->may_block = may_block;
    io->attempts = 0;
    io->volley = NULL;
    if (!io->write || io->discard) {
        enqueue(io);
        return;
    }
    struct volley *volley = volley_for(descriptor);

    volley->writes[volley->count++] = io;
    if (volley->count == VOLLEY_MAX)
        fire(volley);
}

void host_io_submit(void)
{
    while (gathering.count)
        fire(LIST_FRONT(&gathering, struct volley, link));
    hand_over();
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
