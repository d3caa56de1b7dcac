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

    /* A hello reports quota that its head has reserved. */
    void (*quota_reported)(struct session *session, const wire_quota_reservation *reservation);
    /* A head has spent some of it, or gives it back. */
    void (*quota_spent)(struct session *session, const wire_quota_reservation *reservation);
    /* A session has ended, or begins anew. */
    void (*quota_forgotten)(struct session *session);
    /* Whether any head has reserved some of that share's quota. */
    bool (*quota_outstanding)(struct mds *mds, uint64_t share);

    /* Outside any transaction. They give up deleted files: those past their time, and the oldest when space
     * has run out. The second tells whether there were any. */
    void (*expire_trash)(struct mds *mds);
    bool (*make_room)(struct mds *mds);

    /* Returns when no chunk is locked for maintenance, so that all empty ones can be freed. */
    void (*await_chunk_work)(struct mds *mds);
    /* Within a transaction: a short write has replaced blocks of the file, which fragments it. */
    void (*file_fragmented)(struct mds *mds, const wire_handle *file);
};
