#include "mds/core/locks.h"

#include <errno.h>
#include <stdlib.h>

#include "base/memory.h"
#include "mds/core/delegations.h"
#include "mds/core/format.h"
#include "mds/core/inodes.h"
#include "mds/core/outbox.h"
#include "mds/core/reaper.h"
#include "mds/core/request.h"
#include "mds/core/server.h"
#include "mds/core/tokens.h"

/* SMB clients come and go all the time, so each of their pins has a time of its own. */
struct handle_loss {
    struct table_entry entry; /* by the pin's key */
    uint64_t found_at;
};

struct pins {
    uint64_t last_loss;
    struct table handle_losses;
};

/* The earlier server's locks went with it. */
struct pins *pins_new(void)
{
    return memory_copy(&(struct pins){.last_loss = clock_now()}, sizeof(struct pins));
}

void pins_free(struct pins *pins)
{
    table_for_each (struct handle_loss, loss, &pins->handle_losses)
        free(loss);
    table_fini(&pins->handle_losses);
    free(pins);
}

static void forget_loss(struct pins *pins, struct key key)
{
    struct handle_loss *loss = TABLE_FIND(&pins->handle_losses, struct handle_loss, key.object, key.offset);

    if (loss)
        table_remove(&pins->handle_losses, &loss->entry);
    free(loss);
}

static bool is_of_handle(const struct pin *pin)
{
    return pin->record.locks & PIN_OF_HANDLE;
}

/* Of a lost pin: whether it has waited long enough. */
static bool has_lapsed(struct pins *pins, const struct pin *pin)
{
    if (!is_of_handle(pin))
        return clock_now() >= pins->last_loss + PIN_PATIENCE;
    struct handle_loss *loss =
        TABLE_GET(&pins->handle_losses, struct handle_loss, pin->key.object, pin->key.offset);

    if (!loss->found_at)
        loss->found_at = clock_now();
    return clock_now() >= loss->found_at + PIN_PATIENCE;
}

void pins_note_loss(struct mds *mds)
{
    mds->pins->last_loss = clock_now();
}

static const struct lock_set *locks_of(const struct mds *mds, uint64_t share, uint64_t inode)
{
    static const struct lock_set none;
    const struct file_state *state = file_state_find(mds, share, inode);

    return state ? &state->locks : &none;
}

/* The first pin at or after its key: on that inode number, or on any. */
static int find_pin(struct store *store, struct pin *pin, bool same_inode)
{
    struct item item;
    int error;

    for (struct key key = pin->key;;
         key = (struct key){item.key.kind > KIND_PIN ? item.key.object + 1 : item.key.object, KIND_PIN, 0}) {
        error = (same_inode ? store_next_of_kind : store_next)(store, TREE_CATALOG, key, &item);
        if (error || item.key.kind == KIND_PIN)
            break;
    }
    if (error || !item_read(&item, &pin->record, sizeof pin->record))
        return error ? error : -EIO;
    pin->key = item.key;
    return 0;
}

int pin_next(struct store *store, struct pin *pin)
{
    return find_pin(store, pin, false);
}

/* A clone has the inode numbers of its origin. */
static int pin_next_on(struct store *store, const wire_handle *file, struct pin *pin)
{
    int error;

    pin->key = (struct key){file->inode, KIND_PIN, pin->key.offset};
    while ((error = find_pin(store, pin, true)) == 0 && pin->record.share != file->share)
        pin->key.offset++;
    return error;
}

static struct key pin_key(const wire_handle *file, uint64_t address)
{
    return (struct key){file->inode, KIND_PIN, address ^ file->share};
}

static uint64_t pin_address(const struct pin *pin)
{
    return pin->key.offset ^ pin->record.share;
}

int locks_pinned(struct mds *mds, const wire_handle *file)
{
    int error = pin_next_on(mds->store, file, &(struct pin){0});

    if (error)
        return error == -ENOENT ? 0 : error;
    return 1;
}

bool pin_is_of_delegation(struct mds *mds, const struct pin *pin)
{
    if (!(pin->record.locks & PIN_DELEGATED))
        return false;
    return locks_of(mds, pin->record.share, pin->key.object)->all.delegations ||
           (pin_lost(mds, pin) && !has_lapsed(mds->pins, pin));
}

int locks_file_flags(struct mds *mds, const wire_handle *file)
{
    struct pin pin = {0};
    const struct lock_tally *held = &locks_of(mds, file->share, file->inode)->all;
    int flags = (held->ranges ? FILE_LOCKED : 0) | (held->guards ? FILE_GUARDED : 0) |
                (held->delegations ? FILE_DELEGATED : 0);
    int error;

    for (; (error = pin_next_on(mds->store, file, &pin)) == 0; pin.key.offset++) {
        if (pin.record.deny)
            flags |= FILE_GUARDED;
        if (pin_is_of_delegation(mds, &pin))
            flags |= FILE_DELEGATED;
        if (!is_of_handle(&pin))
            flags |= pin.record.locks & PIN_RANGES || pin.record.deny ? FILE_LOCKED : 0;
        else if (pin.record.locks & PIN_RANGES)
            flags |= FILE_LOCKED | FILE_GUARDED;
    }
    return error == -ENOENT ? flags : error;
}

/* The pin that a client's locks on a file call for. */
static struct pin_record pin_needed(const struct mds *mds, uint64_t share, uint64_t inode, uint64_t client)
{
    struct lock_tally held = lock_set_of_client(locks_of(mds, share, inode), client);

    return (struct pin_record){.client = client,
                               .share = share,
                               .locks =
                                   (held.ranges ? PIN_RANGES : 0U) | (held.delegations ? PIN_DELEGATED : 0U),
                               .deny = lock_tally_modes(held.deny)};
}

static int pin_write(struct mds *mds, struct key key, struct pin_record record)
{
    forget_loss(mds->pins, key);
    if (record.locks || record.deny)
        return store_put(mds->store, TREE_CATALOG, key, &record, sizeof record);
    reaper_call(mds);
    return store_delete(mds->store, TREE_CATALOG, key);
}

bool pin_lost(const struct mds *mds, const struct pin *pin)
{
    if (is_of_handle(pin)) {
        const struct lock_owner *owner =
            lock_set_owner(locks_of(mds, pin->record.share, pin->key.object),
                           &(wire_lock){.client = pin->record.client, .owner = pin_address(pin)});

        return !owner || !(owner->access | owner->deny);
    }
    struct pin_record held = pin_needed(mds, pin->record.share, pin->key.object, pin->record.client);

    return !held.locks && !held.deny;
}

int pin_settle(struct mds *mds, const struct pin *pin)
{
    if (is_of_handle(pin))
        return pin_lost(mds, pin) ? pin_write(mds, pin->key, (struct pin_record){0}) : 0;
    return pin_write(mds, pin->key, pin_needed(mds, pin->record.share, pin->key.object, pin->record.client));
}

static bool takes_range(const wire_lock *lock)
{
    return lock->kind == LOCK_SHARED || lock->kind == LOCK_EXCLUSIVE;
}

static uint32_t kept_from_others(const wire_lock *lock)
{
    return lock->deny | (lock_is_persistent(lock) && lock->flags & LOCKING_CACHES ? MODE_WRITE : 0U);
}

static uint32_t file_flags_for(const wire_lock *lock)
{
    bool guards = lock->flags & LOCKING_MANDATORY && (takes_range(lock) || kept_from_others(lock));

    return (takes_range(lock) ? FILE_LOCKED : 0U) | (guards ? FILE_GUARDED : 0U);
}

static bool pin_concerns(const struct mds *mds, const struct pin *pin, const wire_lock *lock)
{
    if (is_of_handle(pin))
        return !(lock->flags & LOCKING_SMB) && pin_lost(mds, pin);
    return pin->record.client != lock->client && (pin_address(pin) == lock->address || pin_lost(mds, pin));
}

static bool pin_refuses(const struct mds *mds, const struct pin *pin, const wire_lock *lock)
{
    if (!pin_concerns(mds, pin, lock))
        return false;
    if (lock->flags & LOCKING_DELEGATION)
        return pin->record.locks != PIN_DELEGATED || pin->record.deny;
    if (lock->kind == LOCK_SHARE_MODE)
        return lock->access & pin->record.deny || lock->deny;
    if (!is_of_handle(pin))
        return takes_range(lock) && pin->record.locks & PIN_RANGES && !lock_is_for_io(lock);
    uint32_t use = lock->kind == LOCK_EXCLUSIVE ? MODE_WRITE : MODE_READ;

    return pin->record.locks & PIN_RANGES || (lock_is_for_io(lock) && pin->record.deny & use); /* PIN5 */
}

/* PIN2 and PIN3. Gives the pin of the lock's own address, with client 0 if there is none. */
static int check_pins(struct request *request, const wire_lock *lock, struct pin_record *own)
{
    struct pin pin = {0};
    int error;

    *own = (struct pin_record){0};
    for (; (error = pin_next_on(request->store, &request->call->file, &pin)) == 0; pin.key.offset++) {
        if (lock->flags & LOCKING_RECLAIM || !pin_refuses(request->mds, &pin, lock)) {
            if (pin_address(&pin) == lock->address)
                *own = pin.record;
        } else if (!has_lapsed(request->mds->pins, &pin)) {
            return -EAGAIN;
        } else if ((error = pin_write(request->mds, pin.key, (struct pin_record){0}))) {
            break;
        }
    }
    return error == -ENOENT ? 0 : error;
}

/* PIN1. During a reclaim the pin stays lost, since other owners may yet come. */
static int widen_pin(struct request *request, const wire_lock *lock, struct pin_record pin)
{
    uint32_t added =
        (takes_range(lock) ? PIN_RANGES : 0U) | (lock->flags & LOCKING_DELEGATION ? PIN_DELEGATED : 0U);
    struct pin_record wider = {pin.client ? pin.client : lock->client, request->call->file.share,
                               pin.locks | added, pin.deny | lock->deny};

    if (!lock->address || (wider.locks == pin.locks && wider.deny == pin.deny))
        return 0;
    if (lock->flags & LOCKING_RECLAIM && !pin.client)
        return -ENOLCK;
    return pin_write(request->mds, pin_key(&request->call->file, lock->address), wider);
}

/* PIN4 and PIN6. */
static int pin_handle(struct request *request, const wire_lock *lock, struct pin_record pin)
{
    bool reclaims = lock->flags & LOCKING_RECLAIM;
    struct pin_record wider = {
        takes_range(lock) && pin.client ? pin.client : lock->client, request->call->file.share,
        pin.locks | PIN_OF_HANDLE | (takes_range(lock) ? PIN_RANGES : 0U), pin.deny | kept_from_others(lock)};

    if (reclaims && !pin.client)
        return -ENOLCK;
    if (takes_range(lock) && wider.locks == pin.locks)
        return 0;
    return pin_write(request->mds, pin_key(&request->call->file, lock->address), wider);
}

static void apply(struct session *session, const wire_handle *file, const wire_lock *lock)
{
    struct file_state *state = file_state_get(session->mds, file);

    lock_set_apply(&state->locks, session->incarnation.head, lock);
    file_state_tidy(session->mds, state);
}

static int refuse(struct request *request, const wire_lock *conflict, int error)
{
    request->reply.conflict = memory_copy(conflict, sizeof *conflict);
    return error;
}

/* The lock's client is to ask again. */
static int refuse_for_now(struct request *request)
{
    return refuse(request, &(wire_lock){.kind = LOCK_NONE, .range = {0, RANGE_END}}, -EAGAIN);
}

/* An NFS server would wait with a lock of its own, which the delegation's return needs. So its client
 * does. */
static int await_delegations(struct request *request, const wire_attributes *file, const wire_lock *lock)
{
    if (lock->address && !(lock->flags & LOCKING_SMB)) {
        delegations_recall(request->mds, &file->handle);
        return refuse_for_now(request);
    }
    request_claim(request, file, 0)->ends_delegations = true;
    return -ECANCELED;
}

/* A reclaim waits for no pin, since that may be waiting for it. */
static bool meets_delegation(const struct mds *mds, const wire_attributes *file, const wire_lock *lock)
{
    if (!(file->flags & FILE_DELEGATED) || !delegations_oppose(lock))
        return false;
    return !(lock->flags & LOCKING_RECLAIM) ||
           locks_of(mds, file->handle.share, file->handle.inode)->all.delegations;
}

static int acquire_lock(struct request *request, const wire_lock *lock, struct pin_record *pin)
{
    const wire_handle *handle = &request->call->file;
    wire_attributes *file;
    wire_lock conflict;
    int error = inode_open(request, handle, 0, &file);

    if (error)
        return error;
    if (meets_delegation(request->mds, file, lock))
        return await_delegations(request, file, lock);
    if (lock_set_conflict(locks_of(request->mds, handle->share, handle->inode), lock, &conflict))
        return refuse(request, &conflict, lock->kind == LOCK_SHARE_MODE ? -EBUSY : -EAGAIN);
    error = check_pins(request, lock, pin);
    if (error == -EAGAIN)
        return refuse_for_now(request);
    if (!error && lock->flags & LOCKING_DELEGATION)
        error = delegations_admit(request, file, lock);
    if (error || lock->flags & LOCKING_TEST)
        return error;
    /* Heads test for locks in their caches, so the first lock is a change of attributes. */
    if (file_flags_for(lock) & ~file->flags) {
        file->flags |= file_flags_for(lock);
        request_claim(request, file, CLAIM_CHANGE);
    }
    error = (lock_is_persistent(lock) ? pin_handle : widen_pin)(request, lock, *pin);
    /* What follows cannot be undone, so an attempt that will be must end here. No client sees this error. */
    return request_obstructed(request) ? -ECANCELED : error;
}

int handle_lock(struct request *request)
{
    const wire_lock *lock = &request->call->arguments.as.lock;
    const wire_handle *file = &request->call->file;
    struct key key = pin_key(file, lock->address);
    struct pin_record pin = {0};
    bool giving_up = !takes_range(lock) && !lock->access && !lock->deny;
    int error = giving_up ? 0 : acquire_lock(request, lock, &pin);

    if (error || lock->flags & LOCKING_TEST || (error = store_insist(request->store)))
        return error;
    apply(request->session, file, lock);
    if (!giving_up && lock->flags & LOCKING_DELEGATION)
        delegations_note_grant(request->mds, file);
    /* A pin that outlives its locks does no harm until its client is lost, so errors do not matter here. */
    if (giving_up && lock->address && store_read(request->store, TREE_CATALOG, key, &pin, sizeof pin) == 0) {
        struct pin_record needed = pin_needed(request->mds, file->share, file->inode, lock->client);
        bool ends = lock_is_persistent(lock) ? lock_ends_share_mode(lock) && !(lock->flags & LOCKING_DETACH)
                                             : !needed.locks && !needed.deny;

        if (pin.client == lock->client && ends)
            pin_write(request->mds, key, (struct pin_record){0});
        else if (pin.client == lock->client && pin.locks & ~needed.locks & PIN_DELEGATED)
            pin_write(request->mds, key, needed);
    }
    return 0;
}

wire_held_lock locks_describe(const struct mds *mds, const struct file_state *state,
                              const struct lock_owner *owner)
{
    return (wire_held_lock){{mds->setup.volume->id, state->entry.major, state->entry.minor, 0},
                            lock_owner_describe(owner)};
}

void locks_break(struct mds *mds, struct file_state *state, struct lock_owner *owner)
{
    session_post(&mds->sessions[owner->head.number],
                 &(wire_downward){.kind = DOWN_LOCK_BROKEN, .as.broken = locks_describe(mds, state, owner)});
    lock_set_remove(&state->locks, owner);
    reaper_call(mds);
}

static void drop_locks(struct session *session, uint64_t client)
{
    table_for_each (struct file_state, state, file_states(session->mds)) {
        table_for_each (struct lock_owner, owner, &state->locks.owners) {
            if (head_id_equal(owner->head, session->incarnation.head) && (!client || owner->client == client))
                lock_set_remove(&state->locks, owner);
        }
        file_state_tidy(session->mds, state);
    }
    reaper_call(session->mds);
}

void locks_forget(struct session *session)
{
    drop_locks(session, 0);
}

void locks_restore(struct session *session, const wire_held_lock *held)
{
    forget_loss(session->mds->pins, pin_key(&held->file, held->lock.address));
    apply(session, &held->file, &held->lock);
}

int handle_end_client(struct request *request)
{
    const wire_lock *lock = &request->call->arguments.as.lock;

    if (lock->address)
        pins_note_loss(request->mds);
    drop_locks(request->session, lock->client);
    return 0;
}

/* Counts the pins that earlier clients of an address left, and at the end of a reclaim, settles them. */
static int visit_inherited_pins(struct request *request, bool settle)
{
    const wire_lock *lock = &request->call->arguments.as.lock;
    struct pin pin = {0};
    int error;

    for (; (error = pin_next(request->store, &pin)) == 0; pin.key.offset++) {
        if (pin_address(&pin) != lock->address || pin.record.client == lock->client)
            continue;
        request->reply.number++;
        if (settle)
            error = pin_write(request->mds, pin.key,
                              pin_needed(request->mds, pin.record.share, pin.key.object, lock->client));
        if (error || store_step_full(request->store))
            return error ? error : RUN_AGAIN;
    }
    return error == -ENOENT ? 0 : error;
}

int locks_expire_pins(struct mds *mds)
{
    struct pin pin = {0};
    int error = 0;

    for (; !error && (error = pin_next(mds->store, &pin)) == 0; pin.key.offset++) {
        if (pin_lost(mds, &pin) && has_lapsed(mds->pins, &pin))
            error = store_step_full(mds->store) ? RUN_AGAIN : pin_settle(mds, &pin);
    }
    return error == -ENOENT ? 0 : error;
}

int handle_count_pins(struct request *request)
{
    pins_note_loss(request->mds);
    return visit_inherited_pins(request, false);
}

int handle_end_reclaim(struct request *request)
{
    return visit_inherited_pins(request, true);
}
