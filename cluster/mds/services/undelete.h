/* Undelete. A file in the trash has no name, and keeps all else. Once no head holds it, it is charged to
 * nobody's quota. */
#pragma once

#include "mds/core/directory.h"

/* A place in the trash, and what it remembers. */
struct deleted_name {
    uint64_t cookie;
    uint64_t directory;
    uint32_t deleted_by;
    char name[WIRE_NAME_MAX + 1];
};

/* In the transaction that takes a name away from a file. If that has others, only the name is kept. */
bool undelete_keeps(struct request *request, const struct place *place);
int undelete_add(struct request *request, const struct place *place, wire_attributes *file);

/* Outside any. They make orphans of what is past its time; or of the oldest files, and tell whether there
 * were any. */
void undelete_expire(struct mds *mds);
bool undelete_make_room(struct mds *mds);

/* Saves the file too. */
int trash_put(struct mds *mds, wire_attributes *file, const struct deleted_name *name);
int trash_read(struct mds *mds, const wire_attributes *file, struct deleted_name *name);
bool trash_holds(struct mds *mds, const wire_attributes *file, struct entry *entry);
/* The first from `offset` on, and its file. -ENOENT at the end. */
int trash_next(struct mds *mds, uint64_t share, uint64_t offset, struct entry *entry, wire_attributes *file);
/* Outside a transaction: gives up all from `offset` on. */
int trash_purge(struct mds *mds, uint64_t share, uint64_t offset);
