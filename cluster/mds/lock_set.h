/* The byte-range locks and share modes on one file. The metadata server decides by these sets. Each head
 * keeps the same for its own clients, to report them to the next server. */
#pragma once

#include "base/ids.h"
#include "base/list.h"
#include "wire/codec.h"

struct lock_owner {
    struct list_link link;
    struct head_id head;
    uint64_t client;
    uint64_t address;
    uint64_t owner;
    struct ranges shared;
    struct ranges exclusive;
    uint32_t access;
    uint32_t deny;
    bool mandatory;
    bool smb;
    char label[WIRE_LABEL_BYTES];
};

/* Whether `lock` meets a rival. A client of the same address is none: it is the one that this client
 * succeeds. */
bool lock_set_conflict(const struct list *set, const wire_lock *lock, wire_lock *conflict);
void lock_set_apply(struct list *set, struct head_id head, const wire_lock *lock);
void lock_set_remove(struct list *set, struct lock_owner *owner);

/* What names an owner in a lock of any kind, with its share mode. */
wire_lock lock_owner_describe(const struct lock_owner *owner);

/* Whether it only asks if a read or write may go ahead. */
static inline bool lock_is_for_io(const wire_lock *lock)
{
    return lock->flags & LOCKING_TEST && lock->flags & LOCKING_MANDATORY;
}

static inline bool lock_owner_has_ranges(const struct lock_owner *owner)
{
    return owner->shared.count || owner->exclusive.count;
}
