#include "base/host_disks.h"

#include <blkid/blkid.h>
#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <limits.h>
#include <linux/fs.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/uio.h>
#include <unistd.h>

#include "base/host_io.h"
#include "base/host_workers.h"
#include "base/memory.h"
#include "base/text.h"

/* A scan gives up early, since it is soon repeated. An administrator's request waits longer, as for a disk
 * that spins up. */
#define SCAN_PATIENCE (2 * SECOND)
#define ADMINISTRATOR_PATIENCE (30 * SECOND)

enum { ATTRIBUTE_MAX = 96 };

struct host_disk {
    struct disk disk;
    int descriptor;
    int access; /* O_RDONLY or O_RDWR */
    bool may_block;
    bool encrypted;
    dev_t device;
    ino_t inode; /* 0 for a block device */
    char path[PATH_MAX];
};

struct taking {
    int descriptor; /* the one for reading, and then the one for writing */
    uint32_t head;
};

struct measuring {
    int descriptor;
    uint64_t size;
};

struct discarding {
    struct disk_io *io;
    int descriptor; /* its own, since the disk may be closed first */
    uint64_t range[2];
};

struct identifying {
    char path[PATH_MAX];
    char what[64];
};

struct globbing {
    char pattern[PATH_MAX];
    glob_t found;
};

struct opening {
    const char *path;
    struct disk *disk;
};

static const char *const *patterns;
static size_t pattern_count;

static struct host_disk *host_disk_of(const struct disk *disk)
{
    return CONTAINER_OF(disk, struct host_disk, disk);
}

static int run_discard(void *argument)
{
    struct discarding *discarding = argument;
    int error = ioctl(discarding->descriptor, BLKDISCARD, discarding->range) ? -errno : 0;

    close(discarding->descriptor);
    return error;
}

/* It is never given up on: until it ends, the blocks must not be used again. */
static void discard_aside(void *argument)
{
    static const struct blocking_call call = {run_discard, NULL, sizeof(struct discarding), UINT64_MAX / 2};
    struct discarding *discarding = argument;

    discarding->io->done(discarding->io, host_call_aside(&call, "a discard", discarding));
    free(discarding);
}

/* dm-crypt passes discards on, but cannot promise zeros, as the ring's way of asking would have it. */
static void disk_submit(struct disk *disk, struct disk_io *io)
{
    const struct host_disk *host = host_disk_of(disk);

    if (!io->discard || !host->encrypted) {
        host_io_start(host->descriptor, host->may_block, io);
        return;
    }
    struct discarding discarding = {io, fcntl(host->descriptor, F_DUPFD_CLOEXEC, 0), {io->offset, io->size}};

    fiber_start(NULL, discard_aside, memory_copy(&discarding, sizeof discarding));
}

/* FUSE, for one, cannot promise not to wait. A read past any end finds that out without reaching the disk. */
static bool may_block(int descriptor)
{
    char byte;

    return preadv2(descriptor, &(struct iovec){&byte, 1}, 1, INT64_MAX - 1, RWF_NOWAIT) < 0 &&
           errno == EOPNOTSUPP;
}

static bool read_attribute(dev_t device, const char *name, char text[ATTRIBUTE_MAX])
{
    snprintf(text, ATTRIBUTE_MAX, "/sys/dev/block/%u:%u/%s", major(device), minor(device), name);
    FILE *file = fopen(text, "re");
    bool found = file && fgets(text, ATTRIBUTE_MAX, file);

    if (file)
        fclose(file);
    return found;
}

/* A partition has its queue in the folder above. */
static bool can_unmap(dev_t device)
{
    char text[ATTRIBUTE_MAX];

    return (read_attribute(device, "queue/discard_max_bytes", text) ||
            read_attribute(device, "../queue/discard_max_bytes", text)) &&
           *text != '0';
}

static bool is_encrypted(dev_t device)
{
    char text[ATTRIBUTE_MAX];

    return read_attribute(device, "dm/uuid", text) && begins(text, "CRYPT-");
}

static int run_close(void *descriptor)
{
    return close(*(int *)descriptor);
}

/* Closes a disk in a worker thread. Its lock is dropped at once: no I/O is left on it, and the disk may be
 * taken again before the close has ended. */
static void close_aside(int descriptor)
{
    static const struct blocking_call closing = {.run = run_close, .size = sizeof descriptor};

    fcntl(descriptor, F_OFD_SETLK, &(struct flock){.l_type = F_UNLCK, .l_whence = SEEK_SET});
    if (!host_start_aside(&closing, &descriptor))
        close(descriptor);
}

/* The kernel drops an open file description's locks only with its last reference, and every request in
 * flight holds one. So an earlier incarnation's lock outlasts its writes. The disk is opened anew through its
 * descriptor, since its name may be another's by now. */
static int run_take(void *argument)
{
    struct taking *taking = argument;
    struct flock lock = {.l_type = F_WRLCK, .l_whence = SEEK_SET, .l_start = taking->head, .l_len = 1};
    char path[32];

    snprintf(path, sizeof path, "/proc/self/fd/%d", taking->descriptor);
    int writer = open(path, O_RDWR | O_DIRECT | O_CLOEXEC);
    int error = writer < 0 || fcntl(writer, F_OFD_SETLK, &lock) ? -errno : 0;

    close(taking->descriptor);
    taking->descriptor = writer;
    if (!error || writer < 0)
        return error;
    close(writer);
    return error == -EAGAIN || error == -EACCES ? -EBUSY : error;
}

static void undo_take(void *taking)
{
    close_aside(((struct taking *)taking)->descriptor);
}

static int disk_take(struct disk *disk, uint32_t head)
{
    static const struct blocking_call call = {run_take, undo_take, sizeof(struct taking), SCAN_PATIENCE};
    struct host_disk *host = host_disk_of(disk);

    if (host_stuck_on(disk->path))
        return -ETIMEDOUT;
    struct taking taking = {fcntl(host->descriptor, F_DUPFD_CLOEXEC, 0), head};
    int error = host_call_aside(&call, disk->path, &taking);

    if (error)
        return error;
    close_aside(host->descriptor);
    host->descriptor = taking.descriptor;
    return 0;
}

/* Not with lseek, which needs a lock that a hung flush or discard may hold. */
static int run_measure(void *argument)
{
    struct measuring *measuring = argument;
    struct stat status;

    if (fstat(measuring->descriptor, &status))
        return -errno;
    measuring->size = (uint64_t)status.st_size;
    return S_ISBLK(status.st_mode) && ioctl(measuring->descriptor, BLKGETSIZE64, &measuring->size) ? -errno
                                                                                                   : 0;
}

/* The kernel knows the size of a device. For that of a file, it may have to ask a server. */
static void disk_measure(struct disk *disk)
{
    static const struct blocking_call call = {run_measure, NULL, sizeof(struct measuring), SCAN_PATIENCE};
    const struct host_disk *host = host_disk_of(disk);
    struct measuring measuring = {.descriptor = host->descriptor};

    if ((host->inode ? host_call_aside(&call, disk->path, &measuring) : run_measure(&measuring)) == 0)
        disk->size = measuring.size;
}

static void disk_close(struct disk *disk)
{
    close_aside(host_disk_of(disk)->descriptor);
    free(disk);
}

static int run_open(void *argument)
{
    struct host_disk *host = argument;
    struct stat status;

    if (stat(host->path, &status))
        return -errno;
    bool is_device = S_ISBLK(status.st_mode);

    if (!is_device && !S_ISREG(status.st_mode))
        return -ENOTBLK;
    if ((host->descriptor = open(host->path, host->access | O_DIRECT | O_CLOEXEC)) < 0)
        return -errno;
    struct measuring measuring = {.descriptor = host->descriptor};

    host->may_block = may_block(host->descriptor);
    host->encrypted = is_device && is_encrypted(status.st_rdev);
    host->device = is_device ? status.st_rdev : status.st_dev;
    host->inode = is_device ? 0 : status.st_ino;
    host->disk = (struct disk){.size = run_measure(&measuring) ? 0 : measuring.size,
                               .submit = disk_submit,
                               .take = disk_take,
                               .measure = disk_measure,
                               .close = disk_close,
                               .thick = is_device && !can_unmap(status.st_rdev)};
    return 0;
}

static void undo_open(void *host)
{
    close_aside(((struct host_disk *)host)->descriptor);
}

static int open_disk(const struct blocking_call *call, const char *path, int access, struct disk **disk)
{
    struct host_disk *host = memory_new(sizeof *host);
    int error = snprintf(host->path, sizeof host->path, "%s", path) < PATH_MAX ? 0 : -ENAMETOOLONG;

    host->access = access;
    if (error || (error = host_call_aside(call, path, host))) {
        free(host);
        return error;
    }
    host->disk.path = host->path;
    *disk = &host->disk;
    return 0;
}

int host_open_disk(const char *path, struct disk **disk)
{
    static const struct blocking_call call = {run_open, undo_open, sizeof(struct host_disk),
                                              ADMINISTRATOR_PATIENCE};

    return open_disk(&call, path, O_RDWR, disk);
}

bool host_same_disk(const struct disk *a, const struct disk *b)
{
    return host_disk_of(a)->device == host_disk_of(b)->device &&
           host_disk_of(a)->inode == host_disk_of(b)->inode;
}

/* Returns 1 if the device is in use. */
static int run_claim(void *host)
{
    int descriptor = open(((struct host_disk *)host)->path, O_RDONLY | O_EXCL | O_CLOEXEC);

    if (descriptor < 0)
        return errno == EBUSY ? 1 : 0;
    close(descriptor);
    return 0;
}

bool host_disk_in_use(const struct disk *disk)
{
    static const struct blocking_call call = {run_claim, NULL, sizeof(struct host_disk),
                                              ADMINISTRATOR_PATIENCE};
    struct host_disk host = *host_disk_of(disk);

    return !host.inode && host_call_aside(&call, disk->path, &host);
}

static int run_identify(void *argument)
{
    struct identifying *identifying = argument;
    blkid_probe probe = blkid_new_probe_from_filename(identifying->path);
    const char *type = "more than one signature";

    if (!probe)
        return -EIO;
    blkid_probe_enable_partitions(probe, 1);
    int result = blkid_do_safeprobe(probe); /* 0: found, 1: nothing, -2: several, -1: error */

    if (result == 0 && blkid_probe_lookup_value(probe, "TYPE", &type, NULL))
        blkid_probe_lookup_value(probe, "PTTYPE", &type, NULL);
    snprintf(identifying->what, sizeof identifying->what, "%s", type);
    blkid_free_probe(probe);
    if (result == -1)
        return -EIO;
    return result == 1 ? 0 : 1;
}

int host_identify_disk(const struct disk *disk, char *what, size_t size)
{
    static const struct blocking_call call = {run_identify, NULL, sizeof(struct identifying),
                                              ADMINISTRATOR_PATIENCE};
    struct identifying identifying = {0};

    snprintf(identifying.path, sizeof identifying.path, "%s", disk->path);
    int result = host_call_aside(&call, disk->path, &identifying);

    snprintf(what, size, "%s", identifying.what);
    return result;
}

void host_set_disk_patterns(const char *const *new_patterns, size_t count)
{
    patterns = new_patterns;
    pattern_count = count;
}

static int run_glob(void *argument)
{
    struct globbing *globbing = argument;

    glob(globbing->pattern, 0, NULL, &globbing->found);
    return 0;
}

static void undo_glob(void *globbing)
{
    globfree(&((struct globbing *)globbing)->found);
}

static void open_for_scan(void *argument)
{
    static const struct blocking_call call = {run_open, undo_open, sizeof(struct host_disk), SCAN_PATIENCE};
    struct opening *opening = argument;

    open_disk(&call, opening->path, O_RDONLY, &opening->disk);
}

/* All at once, so that disks which hang cost one wait between them. */
static void open_matches(const char *pattern, struct disk ***disks, size_t *count)
{
    static const struct blocking_call call = {run_glob, undo_glob, sizeof(struct globbing), SCAN_PATIENCE};
    struct globbing globbing = {0};
    struct wait_group fibers = {0};

    snprintf(globbing.pattern, sizeof globbing.pattern, "%s", pattern);
    if (host_call_aside(&call, globbing.pattern, &globbing))
        return;
    struct opening *openings = memory_new(globbing.found.gl_pathc * sizeof *openings);

    for (size_t i = 0; i < globbing.found.gl_pathc; i++) {
        openings[i].path = globbing.found.gl_pathv[i];
        fiber_start(&fibers, open_for_scan, &openings[i]);
    }
    wait_group_wait(&fibers);
    for (size_t i = 0; i < globbing.found.gl_pathc; i++) {
        if (openings[i].disk)
            APPEND(*disks, *count) = openings[i].disk;
    }
    free(openings);
    globfree(&globbing.found);
}

/* The patterns may be replaced during any wait. */
static size_t host_find_disks(struct platform *platform, struct disk ***found)
{
    size_t count = 0;

    (void)platform;
    *found = NULL;
    for (size_t i = 0; i < pattern_count; i++)
        open_matches(patterns[i], found, &count);
    return count;
}

void host_disks_init(struct platform *platform)
{
    platform->find_disks = host_find_disks;
}
