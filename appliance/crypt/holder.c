#include "appliance/crypt/holder.h"

#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <linux/loop.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "appliance/config/files.h"
#include "appliance/config/text.h"
#include "appliance/config/unlocked.h"
#include "appliance/crypt/luks.h"
#include "base/log.h"
#include "base/macros.h"
#include "base/memory.h"

#define LOOK_PERIOD (900 * MILLISECOND)

enum { SECTOR_BYTES_MAX = 4096 };

struct held {
    const char *path;
    int raw;
    struct stat status;
    off_t size;
    char *uuid;
    char *name; /* of its mapping */
    void *sector;
    void *earlier_sector;
};

/* The heads of a lab share a kernel, and each has a /run of its own. */
static char *name_mapping(const struct held *held)
{
    struct stat run = {0};

    stat(RUN_DIRECTORY, &run);
    return text_format("lernas-%s-%lx-%lx", held->uuid, run.st_dev,
                       S_ISBLK(held->status.st_mode) ? held->status.st_rdev : held->status.st_ino);
}

/* Its node in /dev, to be freed; or NULL. */
static char *find_mapping(const char *name)
{
    glob_t found = {0};
    char *node = NULL;

    (void)glob("/sys/block/dm-*", 0, NULL, &found);
    for (size_t i = 0; i < found.gl_pathc && !node; i++) {
        char *path = text_format("%s/dm/name", found.gl_pathv[i]);
        char *text = file_read(path, NULL);

        if (text && strcmp(text_trim(text), name) == 0)
            node = text_format("/dev%s", strrchr(found.gl_pathv[i], '/'));
        free(text);
        free(path);
    }
    globfree(&found);
    return node;
}

/* A file is reached through a loop device, whose cache would hide what other machines write. */
static int bypass_cache(const char *loop)
{
    int descriptor = open(loop, O_RDONLY | O_CLOEXEC);
    int error = descriptor < 0 || ioctl(descriptor, LOOP_SET_DIRECT_IO, 1UL) ? -errno : 0;

    close(descriptor);
    return error;
}

static int unlock(const struct held *held, struct crypt_device *device, const json_t *keys)
{
    char *node = find_mapping(held->name);
    int error = MIN(luks_open(device, node ? NULL : held->name, keys), 0);

    if (error) {
        free(node);
        return error;
    }
    if (!node && S_ISREG(held->status.st_mode))
        error = bypass_cache(crypt_get_device_name(device));
    free(node);
    node = find_mapping(held->name);
    /* It stays open for the life of the process. */
    if (!error && (!node || open(node, O_RDONLY | O_CLOEXEC) < 0))
        error = -ENODEV;
    crypt_deactivate_by_name(device, held->name, CRYPT_DEACTIVATE_DEFERRED);

    char *link = unlocked_link(held->path);

    if (!error && symlink(node, link))
        error = -errno;
    free(link);
    free(node);
    return error;
}

/* A disk that cannot be read is lernasd's to judge, and a header with one good copy still counts. */
static bool is_still_there(struct held *held)
{
    struct stat now;

    if (stat(held->path, &now))
        return errno != ENOENT;
    if (S_ISBLK(now.st_mode) ? now.st_rdev != held->status.st_rdev : now.st_ino != held->status.st_ino)
        return false;
    if (pread(held->raw, held->sector, SECTOR_BYTES_MAX, 0) != SECTOR_BYTES_MAX ||
        memcmp(held->sector, held->earlier_sector, SECTOR_BYTES_MAX) == 0)
        return true;
    memcpy(held->earlier_sector, held->sector, SECTOR_BYTES_MAX);

    struct crypt_device *device = NULL;
    int error = luks_load(held->path, &device);
    bool same = error ? error != -EINVAL : strcmp(crypt_get_uuid(device), held->uuid) == 0;

    crypt_free(device);
    return same;
}

static void follow_growth(struct held *held)
{
    off_t size = lseek(held->raw, 0, SEEK_END);
    struct crypt_device *device = NULL;

    if (size <= held->size)
        return;

    int error = crypt_init_by_name(&device, held->name);

    if (error || (error = crypt_resize(device, held->name, 0)))
        log_warning("disk %s has grown, but its mapping cannot: %s", held->path, strerror(-error));
    held->size = size;
    crypt_free(device);
}

static void hold(struct held *held)
{
    char *link = unlocked_link(held->path);

    log_info("disk %s is unlocked", held->path);
    held->sector = memory_aligned(SECTOR_BYTES_MAX);
    held->earlier_sector = memory_aligned(SECTOR_BYTES_MAX);
    memset(held->earlier_sector, UINT8_MAX, SECTOR_BYTES_MAX);
    while (is_still_there(held)) {
        follow_growth(held);
        usleep(LOOK_PERIOD / MICROSECOND);
    }
    unlink(link);
    log_info("disk %s has gone, or is no longer what it was", held->path);
    free(held->earlier_sector);
    free(held->sector);
    free(link);
}

void holder_run(const char *path, const json_t *keys, int ready)
{
    struct held held = {path, .raw = open(path, O_RDONLY | O_DIRECT | O_NONBLOCK | O_CLOEXEC)};
    struct crypt_device *device = NULL;

    if (held.raw < 0 || fstat(held.raw, &held.status) || luks_load(path, &device)) {
        crypt_free(device);
        return;
    }
    held.size = lseek(held.raw, 0, SEEK_END);
    held.uuid = text_format("%s", crypt_get_uuid(device));
    held.name = name_mapping(&held);

    int error = unlock(&held, device, keys);

    crypt_free(device);
    /* Another cluster's disk, or a path beneath a multipath disk. */
    if (error && error != -EPERM && error != -EBUSY)
        log_error("disk %s cannot be unlocked: %s", path, strerror(-error));
    close(ready);
    if (!error)
        hold(&held);
    free(held.name);
    free(held.uuid);
}
