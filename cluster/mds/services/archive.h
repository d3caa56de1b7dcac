/* Tiering: files whose data is in an archive, which a program keeps (docs/admin/tiering.md).
 *
 * H1. An object is written once, under a new name that holds the hash of its bytes.
 *
 * H2. A file goes offline only once its object has been read back, and only if it has not changed since it
 * was read.
 *
 * H3. It comes back into a nameless file, which is checked against the hash before its blocks become the
 * file's.
 *
 * H4. An object is deleted once no tree names it. A server deletes none of a later epoch's.
 *
 * H5. Another archive takes this one's place only if it has every object that a tree names.
 */
#pragma once

#include "mds/maintenance/jobs.h"

enum { ARCHIVE_PATH_MAX = 1023, OBJECT_NAME_MAX = 127, FAILED_RECALLS_MAX = 16 };

struct failed_recall {
    wire_handle file;
    uint64_t time; /* by the wall clock */
    int error;
};

struct archive {
    struct rwlock putting; /* from an object's naming until a file has it; and for deleting or moving */
    struct table recalls;
    struct semaphore recall_room;
    struct failed_recall failures[FAILED_RECALLS_MAX]; /* the latest first */
    size_t failure_count;
};

/* ---- courier.c: talking to the program. All but the first run detached, and so have all that they need
 * here. ---- */

struct trip {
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
int archive_mover_prepare(struct mds *mds, struct trip *trip);
int archive_mover_set_up(void *trip);
/* Names the object, writes it, and reads it back. -EAGAIN if the file has changed meanwhile. */
int archive_mover_put(void *trip);
int archive_mover_get(void *trip);
int archive_mover_delete(void *trip);
/* Reads at most `size` bytes of an object whose size is not known, and lowers `size` by what it has read.
 * -EIO if it has ended by then, and is not what its name says. */
int archive_mover_sample(void *trip);

/* The names that the archive has. Whoever gets a result frees them. */
struct inventory {
    struct trip trip;
    struct bytes names; /* each ends with a newline */
};

int archive_mover_list(void *inventory);
bool is_object_name(const char *text);
/* Whether it is one of ours, from no later epoch. */
bool archive_mover_may_delete(const struct trip *trip);

/* ---- archive.c ---- */

void archive_start(struct mds *mds);
void archive_free(struct mds *mds);
/* H4, for the object of a trip, and for all. */
int archive_release(struct mds *mds, struct trip *trip);
void archive_sweep(struct mds *mds);

/* ---- recalls.c ---- */

/* Has an offline file brought back, unless that is under way. -EINPROGRESS, or the error of a recent attempt.
 */
int archive_recall(struct mds *mds, const wire_handle *file);
/* Within a transaction: lists the files that are still offline after a recall has failed. */
void archive_list_failures(struct order *order);

order_handler order_tier_set, order_tier_show, order_tier_out, order_tier_in;
order_handler rehearse_tier_set, rehearse_tier_out, rehearse_tier_in;
