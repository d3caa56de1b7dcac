/* Passing a directory quota on to all that lies below a directory: in one transaction, or in steps.
 *
 * RECOUNT1. A file is charged to the quota of the directory that has its latest name, and a quota lies in
 *           that of its directory's parent; unless that directory is listed as uncounted. Streams go with
 *           their file.
 * RECOUNT2. A directory is listed in the transaction that gives it another quota. The list is in the share's
 *           tree, so the next server, a rollback and a clone of the share go on from where it stands.
 * RECOUNT3. A file gets another quota only while no head has TOKEN_MODIFY on it. So all that was written
 *           under a reservation of the old one has been committed, and the next writer hears of the new one.
 */
#pragma once

#include "mds/core/request.h"

enum { RECOUNT_AT_ONCE_FILES_MAX = 500 };

enum recount_manner {
    RECOUNT_IN_STEPS,
    /* -EXDEV if there are too many files, if one has other names, or if quotas would nest too deep. */
    RECOUNT_AT_ONCE
};

static inline struct key uncounted_key(uint64_t directory)
{
    return (struct key){0, KIND_UNCOUNTED, directory};
}

struct recounter *recounter_new(void);
/* Has every share's list worked off in the background. */
void recount_call(struct mds *mds);

/* ---- Within a transaction ---- */

/* Charges a file, and all below it, to a quota. It saves the file. */
int recount_assign(struct request *request, wire_attributes *file, uint32_t id, enum recount_manner manner);
/* For a file whose directory has that quota: the same if need be, but a quota of its own moves as a whole. */
int recount_follow(struct request *request, wire_attributes *file, uint32_t id, enum recount_manner manner);
/* 1 if any directory of the share is listed; else 0 or an error. */
int recount_unfinished(struct mds *mds, uint64_t share);
