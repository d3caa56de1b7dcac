#include "mds/core/delegations.h"

#include <errno.h>
#include <sys/stat.h>

#include "mds/core/locks.h"
#include "mds/core/outbox.h"
#include "mds/core/tokens.h"

/* A recall can be lost with a connection, or reach a client before its delegation does. */
#define RECALL_PERIOD SECOND
/* A file that has been changed under a delegation is likely to be changed again. */
#define CONTENTION_MEMORY (30 * SECOND)
#define SHARE_POLL (50 * MILLISECOND)

static bool is_contended(const struct file_state *state)
{
    return state->recalled.latest && clock_now() < state->recalled.latest + CONTENTION_MEMORY;
}

int delegations_admit(struct request *request, const wire_attributes *file, const wire_lock *lock)
{
    const struct file_state *state = file_state_find(request->mds, file->handle.share, file->handle.inode);

    if (lock->kind != LOCK_SHARE_MODE || lock->access != MODE_READ || lock->deny || !lock->address ||
        lock->flags & (LOCKING_SMB | LOCKING_TEST | LOCKING_RECLAIM))
        return -EINVAL;
    if (!S_ISREG(file->mode) || !file->links || file->flags & (FILE_READ_ONLY | FILE_OFFLINE))
        return -EBUSY;
    if (state && (lock_tally_modes(state->locks.all.access) & MODE_WRITE || state->locks.all.ranges))
        return -EBUSY;
    if (file->handle.share == request->mds->undelegated_share || (state && is_contended(state)))
        return -EBUSY;
    struct claim *claim = request_claim(request, file, CLAIM_LOOK);

    request_claim_data(claim, DATA_READ, RANGE_ALL);
    claim->recalls_own = true;
    return 0;
}

void delegations_note_grant(struct mds *mds, const wire_handle *file)
{
    file_state_get(mds, file)->recalled.first = 0;
}

bool delegations_oppose(const wire_lock *lock)
{
    if (lock->flags & LOCKING_TEST)
        return false;
    return lock->kind == LOCK_EXCLUSIVE ||
           (lock->kind == LOCK_SHARE_MODE && (lock->access & MODE_WRITE || lock->deny & MODE_READ));
}

/* Whether a claim to change the attributes is of any concern to a client. */
static bool changes_attributes(wire_call_kind kind)
{
    /* The first is for the time of access, and the second for the flags that tell of locks. */
    return kind != CALL_ACQUIRE && kind != CALL_LOCK;
}

/* By DELEG1 a flush brings only the time of access. The server's own work changes nothing that clients
 * see. */
static bool is_exempt(const struct request *request)
{
    wire_call_kind kind = request->call->arguments.kind;

    return !request->session || kind == CALL_COMMIT || kind == CALL_APPLY_LOG || kind == CALL_ROOT;
}

static bool is_opposed(const struct request *request, const struct claim *claim)
{
    const wire_need *need = &claim->need;

    if (!(claim->attributes.flags & FILE_DELEGATED) || is_exempt(request))
        return false;
    return claim->ends_delegations || need->mode == DATA_WRITE || need->bits & CLAIM_WARNINGS ||
           (need->bits & CLAIM_CHANGE && changes_attributes(request->call->arguments.kind));
}

bool delegations_in_the_way(const struct request *request)
{
    for (size_t i = 0; i < request->claim_count; i++) {
        if (is_opposed(request, request->claims[i]))
            return true;
    }
    return false;
}

static void recall_all_of(struct mds *mds, struct file_state *state)
{
    uint64_t now = clock_now();

    if (state->recalled.first && now < state->recalled.latest + RECALL_PERIOD)
        return;
    state->recalled = (struct delegation_recall){state->recalled.first ? state->recalled.first : now, now};
    table_for_each (struct lock_owner, owner, &state->locks.owners) {
        struct session *session = &mds->sessions[owner->head.number];

        if (!owner->delegation || !session->channel)
            continue;
        if (now >= state->recalled.first + DELEGATION_PATIENCE)
            locks_break(mds, state, owner);
        else
            session_post(session, &(wire_downward){.kind = DOWN_DELEGATION,
                                                   .as.delegation = locks_describe(mds, state, owner)});
    }
    file_state_tidy(mds, state);
}

void delegations_recall(struct mds *mds, const wire_handle *file)
{
    struct file_state *state = file_state_find(mds, file->share, file->inode);

    if (state)
        recall_all_of(mds, state);
}

void delegations_recall_claimed(const struct request *request)
{
    for (size_t i = 0; i < request->claim_count; i++) {
        if (is_opposed(request, request->claims[i]))
            delegations_recall(request->mds, &request->claims[i]->attributes.handle);
    }
}

/* Each delegation has a pin. Returns whether there are any. */
static bool recall_in_share(struct mds *mds, uint64_t share)
{
    struct pin pin = {0};
    bool found = false;

    for (struct attempts attempts = {0}; store_attempt(mds->store, &attempts); store_end(mds->store, 0)) {
        for (pin = (struct pin){0}; pin_next(mds->store, &pin) == 0; pin.key.offset++) {
            if (pin.record.share != share || !pin_is_of_delegation(mds, &pin))
                continue;
            delegations_recall(mds, &(wire_handle){.share = share, .inode = pin.key.object});
            found = true;
        }
    }
    return found;
}

void delegations_end_in(struct mds *mds, uint64_t share)
{
    mds->undelegated_share = share;
    while (recall_in_share(mds, share) && mds_sleep(mds, SHARE_POLL))
        continue;
    mds->undelegated_share = 0;
}
