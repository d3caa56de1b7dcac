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

struct archive *archive_new(void);
/* A fiber. It calls `archive_sweep` every hour. */
void archive_sweeper_run(void *mds);

/* Shared from an object's naming until a file has it. Exclusive to find an object needless (TIER4), or to
 * change the archive (TIER5). */
void archive_lock(struct mds *mds, enum rwlock_mode mode);
void archive_unlock(struct mds *mds);

/* TIER4, for one object and for all. */
int archive_release(struct mds *mds, struct archive_exchange *exchange);
void archive_sweep(struct mds *mds);
