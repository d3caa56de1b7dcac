#include "common/lock_set.h"

#include <assert.h>
#include <stdlib.h>

#include "base/memory.h"

struct client_tally {
    struct table_entry entry;
    struct lock_tally tally;
};

struct lock_owner *lock_set_owner(const struct lock_set *set, const wire_lock *lock)
{
    return TABLE_FIND(&set->owners, struct lock_owner, lock->client, lock->owner);
}

struct lock_tally lock_set_of_client(const struct lock_set *set, uint64_t client)
{
    const struct client_tally *found = TABLE_FIND(&set->clients, struct client_tally, client, 0);

    return found ? found->tally : (struct lock_tally){0};
}

uint32_t lock_tally_modes(const size_t counts[MODE_BITS])
{
    uint32_t modes = 0;

    for (unsigned bit = 0; bit < MODE_BITS; bit++) {
        if (counts[bit])
            modes |= 1U << bit;
    }
    return modes;
}

enum direction { COUNT_IN, COUNT_OUT };

static void adjust(size_t *total, enum direction direction, size_t amount)
{
    assert(direction == COUNT_IN || *total >= amount);
    if (direction == COUNT_IN)
        *total += amount;
    else
        *total -= amount;
}

static void count_in_tally(struct lock_tally *tally, const struct lock_owner *owner, enum direction direction)
{
    adjust(&tally->owners, direction, 1);
    if (lock_owner_has_ranges(owner))
        adjust(&tally->ranges, direction, 1);
    if (owner->mandatory && (lock_owner_has_ranges(owner) || owner->deny))
        adjust(&tally->guards, direction, 1);
    if (owner->delegation)
        adjust(&tally->delegations, direction, 1);
    for (unsigned bit = 0; bit < MODE_BITS; bit++) {
        if (owner->access >> bit & 1)
            adjust(&tally->access[bit], direction, 1);
        if (owner->deny >> bit & 1)
            adjust(&tally->deny[bit], direction, 1);
    }
}

/* An owner is counted out before it changes, and in again afterwards. */
static void count(struct lock_set *set, const struct lock_owner *owner, enum direction direction)
{
    struct client_tally *client = TABLE_GET(&set->clients, struct client_tally, owner->client, 0);

    adjust(&set->range_count, direction, owner->shared.count + owner->exclusive.count);
    count_in_tally(&set->all, owner, direction);
    count_in_tally(&client->tally, owner, direction);
    if (!client->tally.owners) {
        table_remove(&set->clients, &client->entry);
        free(client);
    }
}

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

/* False only if there is no conflict. */
static bool meets_another(const struct lock_set *set, const wire_lock *lock)
{
    static const struct lock_owner nobody;
    const struct lock_owner *own = lock_set_owner(set, lock);
    struct range range = range_from_wire(lock->range);

    own = own ? own : &nobody;
    if (lock->kind == LOCK_SHARE_MODE)
        return lock->access & lock_tally_modes(set->all.deny) ||
               lock->deny & lock_tally_modes(set->all.access);
    return lock->kind != LOCK_NONE &&
           (coverage_beyond(&set->exclusive, &own->exclusive, range) ||
            (lock->kind == LOCK_EXCLUSIVE && coverage_beyond(&set->shared, &own->shared, range)));
}

bool lock_set_conflict(const struct lock_set *set, const wire_lock *lock, wire_lock *conflict)
{
    if (!meets_another(set, lock))
        return false;
    table_for_each (struct lock_owner, owner, &set->owners) {
        *conflict = (wire_lock){
            .owner = owner->owner, .kind = LOCK_SHARE_MODE, .flags = owner->smb ? LOCKING_SMB : 0};
        if (!is_rival(owner, lock))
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

static void release(struct coverage *coverage, struct ranges *held, struct range range)
{
    const struct range *first = ranges_overlap(held, range);

    for (const struct range *each = first;
         first && each < held->items + held->count && each->start < range.end; each++)
        coverage_remove(coverage, (struct range){MAX(each->start, range.start), MIN(each->end, range.end)});
    ranges_remove(held, range);
}

static void take(struct coverage *coverage, struct ranges *held, struct range range)
{
    coverage_add(coverage, range);
    ranges_add(held, range);
}

void lock_set_remove(struct lock_set *set, struct lock_owner *owner)
{
    count(set, owner, COUNT_OUT);
    release(&set->shared, &owner->shared, RANGE_ALL);
    release(&set->exclusive, &owner->exclusive, RANGE_ALL);
    table_remove(&set->owners, &owner->entry);
    ranges_clear(&owner->shared);
    ranges_clear(&owner->exclusive);
    free(owner);
    if (!set->all.owners) {
        table_fini(&set->owners);
        table_fini(&set->clients);
    }
}

void lock_set_apply(struct lock_set *set, struct head_id head, const wire_lock *lock)
{
    struct lock_owner *owner = lock_set_owner(set, lock);
    struct range range = range_from_wire(lock->range);

    if (owner) {
        count(set, owner, COUNT_OUT);
    } else {
        owner = memory_new(sizeof *owner);
        *owner = (struct lock_owner){
            .head = head, .client = lock->client, .address = lock->address, .owner = lock->owner};
        table_add(&set->owners, &owner->entry, lock->client, lock->owner);
    }
    owner->mandatory |= lock->flags & LOCKING_MANDATORY;
    owner->smb |= lock->flags & LOCKING_SMB;
    owner->delegation |= lock->flags & LOCKING_DELEGATION;
    if (*lock->label)
        memcpy(owner->label, lock->label, sizeof owner->label - 1);
    if (lock->kind == LOCK_SHARE_MODE) {
        owner->access = lock->access;
        owner->deny = lock->deny;
    } else {
        release(&set->shared, &owner->shared, range);
        release(&set->exclusive, &owner->exclusive, range);
        if (lock->kind == LOCK_SHARED)
            take(&set->shared, &owner->shared, range);
        else if (lock->kind == LOCK_EXCLUSIVE)
            take(&set->exclusive, &owner->exclusive, range);
    }
    count(set, owner, COUNT_IN);
    if ((!lock_owner_has_ranges(owner) && !owner->access && !owner->deny) ||
        (lock_is_persistent(lock) && lock_ends_share_mode(lock)))
        lock_set_remove(set, owner);
}

wire_lock lock_owner_describe(const struct lock_owner *owner)
{
    wire_lock lock = {.client = owner->client,
                      .address = owner->address,
                      .owner = owner->owner,
                      .kind = LOCK_SHARE_MODE,
                      .flags = (owner->mandatory ? LOCKING_MANDATORY : 0U) | (owner->smb ? LOCKING_SMB : 0U) |
                               (owner->delegation ? LOCKING_DELEGATION : 0U),
                      .access = owner->access,
                      .deny = owner->deny};

    memcpy(lock.label, owner->label, sizeof lock.label);
    return lock;
}
