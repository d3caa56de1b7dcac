/* The byte-range locks and share modes on one file. The metadata server decides by these sets. Each head
 * keeps the same for its own clients, to report them to the next server. */
#pragma once

#include "base/coverage.h"
#include "base/ids.h"
#include "base/table.h"
#include "rpc/codec.h"

/* Of a share mode: reading and writing. */
enum { MODE_READ = 1, MODE_WRITE = 2, MODE_BITS = 2 };

struct lock_owner {
    struct table_entry entry;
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
    bool delegation;
    char label[WIRE_LABEL_BYTES];
};

/* How many owners there are, and how many of them have each thing. */
struct lock_tally {
    size_t owners;
    size_t ranges;
    size_t guards; /* something that binds reads and writes */
    size_t delegations;
    size_t access[MODE_BITS];
    size_t deny[MODE_BITS];
};

/* All zeros is an empty set, and an empty set holds no memory. What follows `owners` sums them up, so that
 * only a lock that meets another has to walk over them. */
struct lock_set {
    struct table owners;
    struct table clients; /* a tally for each */
    struct lock_tally all;
    size_t range_count;
    struct coverage shared;
    struct coverage exclusive;
};

/* The owner that `lock` names, or NULL. */
struct lock_owner *lock_set_owner(const struct lock_set *set, const wire_lock *lock);
struct lock_tally lock_set_of_client(const struct lock_set *set, uint64_t client);
/* A bit for each of those counts that is not 0. */
uint32_t lock_tally_modes(const size_t counts[MODE_BITS]);

/* Whether `lock` meets a rival. A client of the same address is none: it is the one that this client
 * succeeds. */
bool lock_set_conflict(const struct lock_set *set, const wire_lock *lock, wire_lock *conflict);
void lock_set_apply(struct lock_set *set, struct head_id head, const wire_lock *lock);
void lock_set_remove(struct lock_set *set, struct lock_owner *owner);

/* What names an owner in a lock of any kind, with its share mode. */
wire_lock lock_owner_describe(const struct lock_owner *owner);

/* Whether it only asks if a read or write may go ahead. */
static inline bool lock_is_for_io(const wire_lock *lock)
{
    return lock->flags & LOCKING_TEST && lock->flags & LOCKING_MANDATORY;
}

static inline bool lock_is_persistent(const wire_lock *lock)
{
    return lock->flags & LOCKING_SMB && lock->address;
}

static inline bool lock_ends_share_mode(const wire_lock *lock)
{
    return lock->kind == LOCK_SHARE_MODE && !lock->access && !lock->deny;
}

static inline bool lock_owner_has_ranges(const struct lock_owner *owner)
{
    return owner->shared.count || owner->exclusive.count;
}
