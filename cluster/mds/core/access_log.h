/* The file audit: who did what to which file of a share, and from where.
 *
 * AUDIT1. A head tells a call's origin exactly if the share is audited. The entry of such a call's change is
 *         stored in the same transaction.
 * AUDIT2. A share keeps its newest ACCESSES_KEPT entries. They lie in the catalog, so no rollback takes any
 *         back. Format 1 keeps none.
 *
 * Reads and writes do not pass the server, and a refusal leaves no transaction. Of those, heads send notes.
 * All calls are made within a transaction.
 */
#pragma once

#include "mds/core/request.h"

enum { ACCESSES_KEPT = 1000000, ACCESS_PARTS_MAX = 8 };

struct access_entry {
    uint64_t serial; /* from 1 */
    struct access_record record;
    const char *client; /* these point into `stored` */
    const char *path;
    const char *new_path;
    char stored[ACCESS_PARTS_MAX * ITEM_MAX];
};

/* An entry with long paths takes several items. */
struct key access_log_key(uint64_t share, uint64_t serial, unsigned part);

/* The newest of a share's entries up to `serial`. -ENOENT if there is none. */
int access_log_read(struct mds *mds, uint64_t share, uint64_t serial, struct access_entry *access);

/* After a call's change. */
int access_log_record(struct request *request);

handler handle_note;
