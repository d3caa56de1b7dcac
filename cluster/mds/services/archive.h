/* Tiering: files whose data is in an archive, which a program keeps (docs/programming/archive.md).
 *
 * TIER1. An object is written once, under a new name that holds the hash of its bytes.
 * TIER2. A file goes offline only once its object has been read back, and only if it has not changed since it
 *        was read.
 * TIER3. It comes back into a nameless file, which is checked against the hash before its blocks become the
 *        file's.
 * TIER4. An object is deleted once no tree names it. A server deletes none of a later epoch's.
 * TIER5. Another archive takes this one's place only if it has every object that a tree names.
 */
#pragma once

#include "mds/services/archive_mover.h"

enum { FAILED_RECALLS_MAX = 16 };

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
    uint64_t snapshot_recalls; /* counts the steps that have brought a snapshot's file back */
};

uint64_t archive_snapshot_recalls(const struct mds *mds);

void archive_start(struct mds *mds);
void archive_free(struct mds *mds);
/* TIER4, for one object and for all. */
int archive_release(struct mds *mds, struct archive_exchange *exchange);
void archive_sweep(struct mds *mds);
