#include "appliance/config/files.h"

#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <libgen.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "appliance/config/text.h"
#include "base/memory.h"

char *file_read_descriptor(int descriptor, size_t *size)
{
    size_t room = 16384;
    size_t used = 0;
    char *data = memory_new(room + 1);
    ssize_t got;

    while ((got = read(descriptor, data + used, room - used)) > 0 && used <= FILE_SIZE_MAX) {
        used += (size_t)got;
        if (used == room) {
            room *= 2;
            data = memory_resize(data, room + 1);
        }
    }
    if (got < 0 || used > FILE_SIZE_MAX) {
        free(data);
        errno = got < 0 ? errno : EFBIG;
        return NULL;
    }
    data[used] = '\0';
    if (size)
        *size = used;
    return data;
}

char *file_read(const char *path, size_t *size)
{
    int descriptor = open(path, O_RDONLY | O_CLOEXEC);

    if (descriptor < 0)
        return NULL;

    char *data = file_read_descriptor(descriptor, size);

    close(descriptor);
    return data;
}

static int replace(const char *path, const char *data, size_t size, mode_t mode, bool durable)
{
    char *draft = text_format("%s.XXXXXX", path);
    int descriptor = mkostemp(draft, O_CLOEXEC);
    int error = descriptor < 0 || fchmod(descriptor, mode) ? -errno : 0;

    for (size_t done = 0; !error && done < size;) {
        ssize_t written = write(descriptor, data + done, size - done);

        if (written < 0)
            error = -errno;
        else
            done += (size_t)written;
    }
    if (!error && ((durable && fsync(descriptor)) || rename(draft, path)))
        error = -errno;
    if (descriptor >= 0) {
        close(descriptor);
        if (error)
            unlink(draft);
    }
    free(draft);
    return error;
}

static int sync_parent(const char *path)
{
    char *copy = text_format("%s", path);
    int directory = open(dirname(copy), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    int error = directory < 0 || fsync(directory) ? -errno : 0;

    if (directory >= 0)
        close(directory);
    free(copy);
    return error;
}

int file_save(const char *path, const void *data, size_t size, mode_t mode)
{
    int error = replace(path, data, size, mode, true);

    return error ? error : sync_parent(path);
}

int file_update(const char *path, const char *text, mode_t mode)
{
    char *old = file_read(path, NULL);
    bool same = old && strcmp(old, text) == 0;

    free(old);
    if (same)
        return 0;

    int error = replace(path, text, strlen(text), mode, false);

    return error ? error : 1;
}

int directory_make(const char *path, mode_t mode)
{
    if (mkdir(path, mode) == 0 || errno == EEXIST)
        return 0;
    if (errno != ENOENT || !*path)
        return -errno;

    char *copy = text_format("%s", path);
    int error = directory_make(dirname(copy), 0755);

    free(copy);
    if (error)
        return error;
    return mkdir(path, mode) == 0 || errno == EEXIST ? 0 : -errno;
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *place)
{
    (void)status;
    (void)type;
    (void)place;
    return remove(path);
}

int directory_remove(const char *path)
{
    return nftw(path, remove_entry, 16, FTW_DEPTH | FTW_PHYS | FTW_MOUNT) == 0 || errno == ENOENT ? 0
                                                                                                  : -errno;
}

char *installed_path(const char *relative)
{
    char program[PATH_MAX] = "";

    if (readlink("/proc/self/exe", program, sizeof program - 1) < 0)
        abort();
    return text_format("%s/%s", dirname(dirname(program)), relative);
}
