#include "mds/check/log_audit.h"

#include <errno.h>

#include "mds/core/logs.h"
#include "store/chunks.h"

static const char *fault_of(struct mds *mds, struct head_id head)
{
    struct session_record session;
    struct log_place place;
    int error = log_place_read(mds, head, &place);

    if (error)
        return error == -ENOENT ? NULL : "its record cannot be read";
    if (store_read(mds->store, TREE_CATALOG, (struct key){0, KIND_SESSION, head.number}, &session,
                   sizeof session) ||
        session.evicted)
        return "that head has no session";
    const struct chunk *chunk = store_chunk(mds->store, place.record.chunk);

    if (!chunk || !incarnation_equal(chunk_owner(chunk), (struct incarnation){head, session.life}))
        return "it lies in a chunk that this head has not been granted";
    for (unsigned i = 0; i < place.block_count; i++) {
        if (place.blocks[i] >= chunk->references.blocks || references_of(&chunk->references, place.blocks[i]))
            return "one of its blocks is not free for it";
    }
    return NULL;
}

void audit_logs(struct mds *mds, struct report *report)
{
    for (struct head_id head = {1}; head.number <= HEAD_MAX; head.number++) {
        store_begin(mds->store);
        const char *fault = fault_of(mds, head);

        store_end(mds->store, 0);
        if (fault)
            report_fault(report, "the log of head %u: %s", head.number, fault);
    }
}
