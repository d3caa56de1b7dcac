#include "sabotage.h"
#include "mds/core/chunks.h"

#include "mds/core/locks.h"
#include "mds/core/tokens.h"
#include "mds/maintenance/recoder.h"
#include "store/epoch.h"
#include "store/pins.h"

enum sabotage sabotage;

// NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): the linker chooses these names
int __real_epoch_confirm(const struct epoch *epoch);
int __real_replies_find(struct request *request);
void __real_locks_forget(struct session *session);
uint64_t __real_store_needed(const struct store *store);
bool __real_pins_spare(struct store *store, const struct retired_node *node);
bool __real_log_marker_valid(const void *block, uint64_t filesystem, uint64_t id);
int __real_log_replay(struct session *session);

int __real_recoder_run(struct volume *volume, uint64_t generation, const wire_recoding *order,
                       wire_outcome *outcome);

/* It believes each chunk's first copy. */
int __wrap_recoder_run(struct volume *volume, uint64_t generation, const wire_recoding *order,
                       wire_outcome *outcome)
{
    for (unsigned i = 0; sabotage == WITHOUT_COMPARING_COPIES && i < order->data_count; i++)
        ITEMS(order, members)[i].from.copies = 1;
    return __real_recoder_run(volume, generation, order, outcome);
}

bool __wrap_log_marker_valid(const void *block, uint64_t filesystem, uint64_t id)
{
    return sabotage == WITHOUT_LOG_SEAL || __real_log_marker_valid(block, filesystem, id);
}

int __wrap_log_replay(struct session *session)
{
    return sabotage == WITHOUT_LOG_REPLAY ? 0 : __real_log_replay(session);
}

uint64_t __wrap_store_needed(const struct store *store)
{
    return sabotage == WITHOUT_DEPENDENCIES ? 0 : __real_store_needed(store);
}

bool __wrap_pins_spare(struct store *store, const struct retired_node *node)
{
    return sabotage != WITHOUT_PINS && __real_pins_spare(store, node);
}

int __wrap_epoch_confirm(const struct epoch *epoch)
{
    int result = __real_epoch_confirm(epoch);

    return sabotage == WITHOUT_SEAL ? 0 : result;
}

int __wrap_replies_find(struct request *request)
{
    return sabotage == WITHOUT_DUPLICATE_CHECK ? 0 : __real_replies_find(request);
}

/* An eviction calls this within its transaction. */
void __wrap_locks_forget(struct session *session)
{
    struct mds *mds = session->mds;

    if (sabotage == WITHOUT_QUARANTINE && !mds->stopping &&
        members_life(mds->setup.members, session->incarnation.head) != session->incarnation.life)
        chunks_reconcile(mds, session->incarnation, NULL, 0);
    __real_locks_forget(session);
}
// NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp)
