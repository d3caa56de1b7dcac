/* How the core reaches the features that are built on it. It calls upwards in no other way. mds/hooks.c fills
 * them in.
 */
#pragma once

#include "mds/core/request.h"

struct workplace;

/* What a request has found no room for. */
enum shortage { SHORT_OF_NOTHING, SHORT_OF_DATA, SHORT_OF_NODES };

struct call_handler {
    handler *run;
    bool is_procedure; /* it runs outside any transaction, and begins its own with request_step */
    bool only_reads;   /* items, and so waits only for the records that changed those */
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
    /* Outside any transaction, first of all when space has run out: codes a parity group, or for the volume's
     * own kind of data mirrors one again. It tells whether it has. */
    bool (*recode)(struct mds *mds, bool for_data);
    /* Outside any transaction, when space has run out: lets data and tree nodes trade some. */
    void (*trade_space)(struct mds *mds, enum shortage shortage);

    /* Carries out a task on the server's own head. */
    void (*perform)(const struct workplace *place, const wire_work *work, wire_outcome *outcome);

    /* Within a transaction: a short write has replaced blocks of the file, which fragments it. */
    void (*file_fragmented)(struct mds *mds, const wire_handle *file);
};
