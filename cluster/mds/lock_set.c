#include "mds/lock_set.h"

#include <stdlib.h>

#include "base/memory.h"

static bool is_rival(const struct lock_owner *owner, const wire_lock *lock)
{
    /* Samba settles among its own clients, on every head. */
    if ((lock_is_for_io(lock) && !owner->mandatory) || (owner->smb && lock->flags & LOCKING_SMB))
        return false;
    if (owner->client == lock->client)
        return owner->owner != lock->owner;
    return !lock->address || owner->address != lock->address;
}

static bool ranges_conflict(const struct ranges *held, wire_lock_kind kind, const wire_lock *lock,
                            wire_lock *conflict)
{
    const struct range *overlap = ranges_overlap(held, range_from_wire(lock->range));

    if (overlap) {
        conflict->kind = kind;
        conflict->range = range_to_wire(*overlap);
    }
    return overlap;
}

bool lock_set_conflict(const struct list *set, const wire_lock *lock, wire_lock *conflict)
{
    list_for_each (struct lock_owner, owner, set, link) {
        *conflict = (wire_lock){
            .owner = owner->owner, .kind = LOCK_SHARE_MODE, .flags = owner->smb ? LOCKING_SMB : 0};
        if (lock->kind == LOCK_NONE || !is_rival(owner, lock))
            continue;
        if (lock->kind == LOCK_SHARE_MODE) {
            if (lock->access & owner->deny || lock->deny & owner->access)
                return true;
        } else if (ranges_conflict(&owner->exclusive, LOCK_EXCLUSIVE, lock, conflict) ||
                   (lock->kind == LOCK_EXCLUSIVE &&
                    ranges_conflict(&owner->shared, LOCK_SHARED, lock, conflict))) {
            return true;
        }
    }
    return false;
}

void lock_set_remove(struct list *set, struct lock_owner *owner)
{
    list_remove(set, &owner->link);
    ranges_clear(&owner->shared);
    ranges_clear(&owner->exclusive);
    free(owner);
}

static struct lock_owner *owner_of(struct list *set, struct head_id head, const wire_lock *lock)
{
    list_for_each (struct lock_owner, owner, set, link) {
        if (owner->client == lock->client && owner->owner == lock->owner)
            return owner;
    }
    struct lock_owner *owner = memory_new(sizeof *owner);

    *owner = (struct lock_owner){
        .head = head, .client = lock->client, .address = lock->address, .owner = lock->owner};
    list_append(set, &owner->link);
    return owner;
}

void lock_set_apply(struct list *set, struct head_id head, const wire_lock *lock)
{
    struct lock_owner *owner = owner_of(set, head, lock);
    struct range range = range_from_wire(lock->range);

    owner->mandatory |= lock->flags & LOCKING_MANDATORY;
    owner->smb |= lock->flags & LOCKING_SMB;
    if (*lock->label)
        memcpy(owner->label, lock->label, sizeof owner->label - 1);
    if (lock->kind == LOCK_SHARE_MODE) {
        owner->access = lock->access;
        owner->deny = lock->deny;
    } else {
        ranges_remove(&owner->shared, range);
        ranges_remove(&owner->exclusive, range);
        if (lock->kind != LOCK_NONE)
            ranges_add(lock->kind == LOCK_SHARED ? &owner->shared : &owner->exclusive, range);
    }
    if (!lock_owner_has_ranges(owner) && !owner->access && !owner->deny)
        lock_set_remove(set, owner);
}

wire_lock lock_owner_describe(const struct lock_owner *owner)
{
    wire_lock lock = {.client = owner->client,
                      .address = owner->address,
                      .owner = owner->owner,
                      .kind = LOCK_SHARE_MODE,
                      .flags = (owner->mandatory ? LOCKING_MANDATORY : 0U) | (owner->smb ? LOCKING_SMB : 0U),
                      .access = owner->access,
                      .deny = owner->deny};

    memcpy(lock.label, owner->label, sizeof lock.label);
    return lock;
}
