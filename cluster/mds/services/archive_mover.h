/* Talking to the program that keeps the archive. The calls that take a `void *` run detached (mds_detach),
 * so their argument holds all that they need.
 */
#pragma once

#include "mds/core/server.h"

enum { ARCHIVE_PATH_MAX = 1023, OBJECT_NAME_MAX = 127 };

struct archive_exchange {
    struct mds_local_io local_io;
    uint64_t filesystem;
    uint64_t epoch;
    uint8_t kind;
    char path[ARCHIVE_PATH_MAX + 1];
    char name[OBJECT_NAME_MAX + 1];
    wire_handle file;
    uint64_t size;
};

/* Within a transaction. -ENOMEDIUM if no archive is set. */
int archive_mover_prepare(struct mds *mds, struct archive_exchange *exchange);
int archive_mover_set_up(void *exchange);
/* Names the object, writes it, and reads it back. -EAGAIN if the file has changed meanwhile. */
int archive_mover_put(void *exchange);
int archive_mover_get(void *exchange);
int archive_mover_delete(void *exchange);
/* Reads at most `size` bytes of an object whose size is not known, and lowers `size` by what it has read.
 * -EIO if it has ended by then, and is not what its name says. */
int archive_mover_sample(void *exchange);

/* The names that the archive has. Whoever gets a result frees them. */
struct inventory {
    struct archive_exchange exchange;
    struct bytes names; /* each ends with a newline */
};

int archive_mover_list(void *inventory);
bool is_object_name(const char *text);
/* Whether it is one of ours, from no later epoch. */
bool archive_mover_may_delete(const struct archive_exchange *exchange);
