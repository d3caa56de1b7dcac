/* Finding and opening disks. O_DIRECT keeps the kernel from caching what other heads change. */
#include "base/host_parts.h"

#include <blkid/blkid.h>
#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <linux/fs.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/uio.h>
#include <unistd.h>

#include "base/memory.h"

struct host_disk {
    struct disk disk;
    int descriptor;
    bool may_block;
    dev_t device;
    ino_t inode; /* 0 for a block device */
    char path[];
};

static const char *const *patterns;
static size_t pattern_count;

static const struct host_disk *host_disk_of(const struct disk *disk)
{
    return (const struct host_disk *)(const void *)disk;
}

static void disk_submit(struct disk *disk, struct disk_io *io)
{
    host_io_start(host_disk_of(disk)->descriptor, host_disk_of(disk)->may_block, io);
}

/* FUSE, for one, cannot promise not to wait. A read past any end finds that out without reaching the disk. */
static bool may_block(int descriptor)
{
    char byte;

    return preadv2(descriptor, &(struct iovec){&byte, 1}, 1, INT64_MAX - 1, RWF_NOWAIT) < 0 &&
           errno == EOPNOTSUPP;
}

/* A partition has its queue in the folder above. */
static bool can_unmap(dev_t device)
{
    static const char *const folders[] = {".", ".."};
    char text[96];

    for (size_t i = 0; i < COUNT_OF(folders); i++) {
        snprintf(text, sizeof text, "/sys/dev/block/%u:%u/%s/queue/discard_max_bytes", major(device),
                 minor(device), folders[i]);
        FILE *file = fopen(text, "re");

        if (!file)
            continue;
        bool can = fgetc(file) != '0';

        fclose(file);
        return can;
    }
    return false;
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

/* Not with lseek, which needs a lock that a hung flush or discard may hold. */
static void disk_measure(struct disk *disk)
{
    const struct host_disk *host = host_disk_of(disk);
    struct stat status;

    if (!host->inode)
        ioctl(host->descriptor, BLKGETSIZE64, &disk->size);
    else if (fstat(host->descriptor, &status) == 0)
        disk->size = (uint64_t)status.st_size;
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
    int descriptor = open(path, O_RDWR | O_DIRECT | O_CLOEXEC);

    if (descriptor < 0)
        return -errno;

    struct host_disk *opened = memory_new(sizeof *opened + strlen(path) + 1);

    memcpy(opened->path, path, strlen(path) + 1);
    opened->descriptor = descriptor;
    opened->may_block = may_block(descriptor);
    opened->device = is_device ? status.st_rdev : status.st_dev;
    opened->inode = is_device ? 0 : status.st_ino;
    opened->disk = (struct disk){.path = opened->path,
                                 .submit = disk_submit,
                                 .drained = disk_drained,
                                 .measure = disk_measure,
                                 .close = disk_close,
                                 .thick = is_device && !can_unmap(status.st_rdev)};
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

void host_disks_init(struct platform *platform)
{
    platform->find_disks = host_find_disks;
}
