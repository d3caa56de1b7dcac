/* The clients of this service address that may hold a lock, a delegation or a denial (an open that denies
 * access to others).
 *
 * Each has a record in RecoveryRoot/holders, which every head sees: a symbolic link, made in one durable
 * step, whose target names the client. The records that a Ganesha finds when it starts are *inherited*.
 *
 * HOLD1. A client's record is durable before its first lock or denial is granted.
 * HOLD2. An expired client's record is gone before others can have its locks.
 * HOLD3. An inherited record stays until the reclaim ends, however often the address moves meanwhile.
 *
 * An `owner` stands for its client. NULL stands for the NFSv4 client of the current request.
 */
#pragma once

#include "session.h"

#define HOLDER_RECORD_SIZE sizeof "nfs4-0123456789abcdef"

/* Returns how many are inherited. */
int holders_load(void);

/* Adds the inherited NFSv4 holders to Ganesha's own records of who may reclaim, which survive only one
 * failover. */
int holders_tell_ganesha(void);

/* A record stays while it has a reference: a lock owner, or an open that denies. -EAGAIN if the client
 * should try again. */
int holders_add(const state_owner_t *owner, const void *reference);
void holders_release(const void *reference);

/* Releases a lock owner if it has no lock left, or only the one that we have just `refused`. */
void holders_release_if_unlocked(state_owner_t *owner, bool refused);

void holders_drop_if_expired(const state_owner_t *owner);
bool holders_is_inherited(const state_owner_t *owner);

struct evicted_client {
    bool nlm;
    char record[HOLDER_RECORD_SIZE];
    char name[NAME_MAX + 1]; /* NLM: its address */
};

/* Drops the record of the client that has this reference, so that it can reclaim nothing. False if none
 * has. */
bool holders_evict(const void *reference, struct evicted_client *client);

/* Makes an NFSv4 client's lease look as if it had run out. False while a request of its is under way, at
 * whose end Ganesha would renew it. */
bool holders_end_lease(const struct evicted_client *client);

struct holder_counts {
    unsigned nfs4;
    unsigned nlm;
};

/* The inherited holders that have not said that they have finished. */
struct holder_counts holders_awaited(void);

/* Visits each inherited NLM holder. `client` is its address. */
void holders_for_each_nlm(void (*visit)(const char *client, const char *argument), const char *argument);

/* Drops the records that have no reference. One that was used since the last call stays until the next, so
 * that a client that locks all the time does not pay for its record each time. Call it only once the
 * reclaim has ended (HOLD3). */
int holders_prune(void);
