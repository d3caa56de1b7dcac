/* How the core reaches the features that are built on it. It calls upwards in no other way. mds/hooks.c fills
 * them in.
 */
#pragma once

#include "mds/core/request.h"

struct call_handler {
    handler *run;
    bool is_procedure; /* it runs outside any transaction, and begins its own with request_step */
};

struct mds_hooks {
    /* By the call's kind. */
    const struct call_handler *calls;

    /* Quota that heads have reserved: what a hello reports, what a head has spent or returned, and all of a
     * session's when it ends. The last tells whether heads hold any of a share's. */
    void (*quota_reported)(struct session *session, const wire_quota_reservation *reservation);
    void (*quota_spent)(struct session *session, const wire_quota_reservation *reservation);
    void (*quota_forgotten)(struct session *session);
    bool (*quota_outstanding)(struct mds *mds, uint64_t share);

    /* Outside any transaction. They give up deleted files: those past their time, and the oldest when space
     * has run out. The second tells whether there were any. */
    void (*expire_trash)(struct mds *mds);
    bool (*make_room)(struct mds *mds);

    /* Returns when no chunk is locked for maintenance, so that all empty ones can be freed. */
    void (*await_chunk_work)(struct mds *mds);
    /* Within a transaction: a part of one of the file's extents has been overwritten. */
    void (*extent_split)(struct mds *mds, const wire_handle *file);
};
