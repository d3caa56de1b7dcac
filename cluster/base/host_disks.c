/* Disks through io_uring. O_DIRECT keeps the kernel from caching what other heads change, and O_DSYNC makes
 * each write durable before it completes. */
#include "base/host_parts.h"

#include <blkid/blkid.h>
#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <liburing.h>

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <sys/stat.h>
#include <unistd.h>

#include "base/memory.h"

enum { RING_ENTRIES = 1024, ATTEMPTS_MAX = 4 };

struct host_disk {
    struct disk disk;
    int descriptor;
    dev_t device;
    ino_t inode; /* 0 for a block device */
    char path[];
};

static struct io_uring ring;
static struct watch completions;
static const char *const *patterns;
static size_t pattern_count;

static const struct host_disk *host_disk_of(const struct disk *disk)
{
    return (const struct host_disk *)(const void *)disk;
}

static void enqueue(struct disk_io *io);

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
            io->done(io, fell_short ? -EIO : MIN(result, 0));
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

void host_disks_submit(void)
{
    while (io_uring_sq_ready(&ring)) {
        int result = io_uring_submit(&ring);

        if (result == -EBUSY || result == -EAGAIN)
            reap();
        else if (result < 0 && result != -EINTR)
            halt("io_uring refuses work: %s", strerror(-result));
    }
}

static void enqueue(struct disk_io *io)
{
    if (!io_uring_sq_space_left(&ring))
        host_disks_submit();
    struct io_uring_sqe *entry = io_uring_get_sqe(&ring);
    int descriptor = host_disk_of(io->disk)->descriptor;

    /* On a block device this unmaps, or fails: it never falls back to writing zeros. */
    if (io->discard)
        io_uring_prep_fallocate(entry, descriptor, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
                                (off_t)io->offset, (off_t)io->size);
    else if (io->write)
        io_uring_prep_writev(entry, descriptor, io->parts, io->part_count, io->offset);
    else
        io_uring_prep_readv(entry, descriptor, io->parts, io->part_count, io->offset);
    io_uring_sqe_set_data(entry, io);
}

static void disk_submit(struct disk *disk, struct disk_io *io)
{
    io->disk = disk;
    io->attempts = 0;
    enqueue(io);
}

/* The kernel drops an open file description's locks only with its last reference, and every request in
 * flight holds one. So an earlier incarnation's lock outlasts its writes. */
static int disk_drained(struct disk *disk, uint32_t head)
{
    struct flock lock = {.l_type = F_WRLCK, .l_whence = SEEK_SET, .l_start = head, .l_len = 1};

    if (fcntl(host_disk_of(disk)->descriptor, F_OFD_SETLK, &lock) == 0)
        return 0;
    return errno == EAGAIN || errno == EACCES ? -EBUSY : -errno;
}

static void disk_measure(struct disk *disk)
{
    off_t end = lseek(host_disk_of(disk)->descriptor, 0, SEEK_END);

    if (end >= 0)
        disk->size = (uint64_t)end;
}

static void disk_close(struct disk *disk)
{
    close(host_disk_of(disk)->descriptor);
    free(disk);
}

int host_open_disk(const char *path, struct disk **disk)
{
    struct stat status;

    if (stat(path, &status))
        return -errno;
    bool is_device = S_ISBLK(status.st_mode);

    if (!is_device && !S_ISREG(status.st_mode))
        return -ENOTBLK;
    int descriptor = open(path, O_RDWR | O_DIRECT | O_DSYNC | O_CLOEXEC);

    if (descriptor < 0)
        return -errno;

    struct host_disk *opened = memory_new(sizeof *opened + strlen(path) + 1);

    memcpy(opened->path, path, strlen(path) + 1);
    opened->descriptor = descriptor;
    opened->device = is_device ? status.st_rdev : status.st_dev;
    opened->inode = is_device ? 0 : status.st_ino;
    opened->disk = (struct disk){.path = opened->path,

                                 .submit = disk_submit,
                                 .drained = disk_drained,
                                 .measure = disk_measure,
                                 .close = disk_close};
    disk_measure(&opened->disk);
    *disk = &opened->disk;
    return 0;
}

bool host_same_disk(const struct disk *a, const struct disk *b)
{
    return host_disk_of(a)->device == host_disk_of(b)->device &&
           host_disk_of(a)->inode == host_disk_of(b)->inode;
}

bool host_disk_in_use(const struct disk *disk)
{
    if (host_disk_of(disk)->inode)
        return false;
    int descriptor = open(disk->path, O_RDONLY | O_EXCL | O_CLOEXEC);

    if (descriptor < 0)
        return errno == EBUSY;
    close(descriptor);
    return false;
}

int host_identify_disk(const struct disk *disk, char *what, size_t size)
{
    blkid_probe probe = blkid_new_probe_from_filename(disk->path);
    const char *type = "more than one signature";

    if (!probe)
        return -EIO;
    blkid_probe_enable_partitions(probe, 1);
    int result = blkid_do_safeprobe(probe); /* 0: found, 1: nothing, -2: several, -1: error */

    if (result == 0 && blkid_probe_lookup_value(probe, "TYPE", &type, NULL))
        blkid_probe_lookup_value(probe, "PTTYPE", &type, NULL);
    snprintf(what, size, "%s", type);
    blkid_free_probe(probe);
    return result == -1 ? -EIO : result != 1;
}

void host_set_disk_patterns(const char *const *new_patterns, size_t count)
{
    patterns = new_patterns;
    pattern_count = count;
}

static size_t host_find_disks(struct platform *platform, struct disk ***found)
{
    struct disk **disks = NULL;
    size_t count = 0;

    (void)platform;
    for (size_t i = 0; i < pattern_count; i++) {
        glob_t paths = {0};
        struct disk *disk = NULL;

        glob(patterns[i], 0, NULL, &paths);
        for (size_t j = 0; j < paths.gl_pathc; j++) {
            if (host_open_disk(paths.gl_pathv[j], &disk) == 0)
                APPEND(disks, count) = disk;
        }
        globfree(&paths);
    }
    *found = disks;
    return count;
}

int host_disks_init(struct platform *platform)
{
    int error = io_uring_queue_init(RING_ENTRIES, &ring, 0);

    if (error)
        return error;
    /* By default there are four workers for each processor, and one hung disk would take them all. */
    io_uring_register_iowq_max_workers(&ring, (unsigned[]){RING_ENTRIES, 0});
    platform->find_disks = host_find_disks;
    watch_init(&completions, ring.ring_fd);
    fiber_start(NULL, reap_forever, NULL);
    return 0;
}
