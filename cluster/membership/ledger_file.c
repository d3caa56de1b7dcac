#include "membership/ledger_file.h"

#include <endian.h>
#include <errno.h>
#include <fcntl.h>
#include <isa-l/crc64.h>
#include <libgen.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/macros.h"
#include "base/memory.h"

/* The file is the record, followed by this. */
struct trailer {
    char magic[8];
    uint64_t checksum; /* of the record; little-endian */
};

/* The space kept is twice the record, and this much more: for the record to grow, and for what other programs
 * take while the space is released. */
#define ROOM_BYTES MIB

struct ledger_file {
    struct ledger_store store;
    char path[];
};

static const char *path_of(struct ledger_store *store)
{
    return CONTAINER_OF(store, struct ledger_file, store)->path;
}

static struct trailer trailer_for(const void *record, size_t size)
{
    return (struct trailer){{'l', 'e', 'd', 'g', 'e', 'r', '0', '1'},
                            htole64(crc64_ecma_refl(0, record, size))};
}

static int read_record(FILE *file, void **record, size_t *size)
{
    struct stat status;
    struct trailer found;

    if (fstat(fileno(file), &status))
        return -errno;
    if (status.st_size < (off_t)sizeof(found) || status.st_size > 2 * (off_t)LEDGER_ENTRY_MAX)
        return -EBADMSG;
    *size = (size_t)status.st_size - sizeof(found);
    *record = memory_new(*size);
    if (fread(*record, 1, *size, file) != *size || fread(&found, sizeof(found), 1, file) != 1)
        return -EIO;

    struct trailer expected = trailer_for(*record, *size);

    return memcmp(&found, &expected, sizeof(found)) == 0 ? 0 : -EBADMSG;
}

static int load(struct ledger_store *store, void **record, size_t *size)
{
    FILE *file = fopen(path_of(store), "re");

    if (!file)
        return -errno;
    *record = NULL;

    int error = read_record(file, record, size);

    (void)fclose(file);
    if (error)
        free(*record);
    return error;
}

static int write_all(int descriptor, const char *data, size_t size)
{
    while (size) {
        ssize_t written = write(descriptor, data, size);

        if (written < 0)
            return -errno;
        data += written;
        size -= (size_t)written;
    }
    return 0;
}

/* The configuration holds secrets, so only its owner may read the file. */
static int write_record(const char *path, const void *record, size_t size)
{
    struct trailer trailer = trailer_for(record, size);
    int descriptor = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);

    if (descriptor < 0)
        return -errno;

    int error = write_all(descriptor, record, size);

    if (!error)
        error = write_all(descriptor, (const char *)&trailer, sizeof(trailer));
    if (!error && fsync(descriptor))
        error = -errno;
    close(descriptor);
    return error;
}

/* Changes `path`. */
static int sync_directory_of(char *path)
{
    int descriptor = open(dirname(path), O_RDONLY | O_DIRECTORY | O_CLOEXEC);

    if (descriptor < 0)
        return -errno;

    int error = fsync(descriptor) ? -errno : 0;

    close(descriptor);
    return error;
}

/* A file that only holds space, so that a head whose disk has filled can still vote. It takes what there is.
 */
static void set_room(const char *path, uint64_t size)
{
    int descriptor = open(path, O_WRONLY | O_CREAT | O_CLOEXEC, 0600);

    if (descriptor < 0)
        return;
    if (ftruncate(descriptor, (off_t)size) == 0) {
        while (size && posix_fallocate(descriptor, 0, (off_t)size) == ENOSPC)
            size = size / 4 * 3;
    }
    close(descriptor);
}

static int save(struct ledger_store *store, const void *record, size_t size)
{
    char fresh[PATH_MAX];
    char room[PATH_MAX];

    if (snprintf(fresh, sizeof(fresh), "%s.new", path_of(store)) >= (int)sizeof(fresh) ||
        snprintf(room, sizeof(room), "%s.room", path_of(store)) >= (int)sizeof(room))
        return -ENAMETOOLONG;

    int error = write_record(fresh, record, size);

    if (error == -ENOSPC || error == -EDQUOT) {
        set_room(room, 0);
        error = write_record(fresh, record, size);
    }
    if (!error)
        error = rename(fresh, path_of(store)) ? -errno : sync_directory_of(fresh);
    set_room(room, 2 * size + ROOM_BYTES);
    return error;
}

struct ledger_store *ledger_file_open(const char *path)
{
    struct ledger_file *file = memory_new(sizeof(*file) + strlen(path) + 1);

    file->store = (struct ledger_store){.load = load, .save = save};
    memcpy(file->path, path, strlen(path) + 1);
    return &file->store;
}

void ledger_file_close(struct ledger_store *store)
{
    if (store)
        free(CONTAINER_OF(store, struct ledger_file, store));
}
