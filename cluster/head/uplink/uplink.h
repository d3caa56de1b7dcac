/* A mount's connection to the metadata server, wherever that is.
 *
 * CALL1. A call waits until some server answers it. It is sent again on each new connection.
 * CALL2. Only the wait for a token or a lookup can be interrupted, since nothing has changed by then.
 * CALL3. Answers and recalls take effect in the order of their arrival, before any caller runs.
 * CALL4. No client is answered outside the head's lease. A head that has the lease has not been evicted, so
 *        all that it holds and has been told is still true.
 */
#pragma once

#include "head/mount/mount.h"
#include "head/uplink/phase.h"

/* How the layers above hear from the server. None of these may wait (CALL3). */
struct uplink_hooks {
    /* Adds what this head holds to the hello that opens a connection. */
    void (*report)(const struct mount *mount, wire_hello *hello);
    /* These two run before and after a call's own answer_hook. */
    void (*take_grants)(struct mount *mount, const wire_call *call, const wire_reply *reply);
    void (*settle_grants)(struct mount *mount, wire_reply *reply);
    /* Any message but an answer or a lease. It may take the contents. */
    void (*message)(struct mount *mount, wire_downward *message);
    void (*disconnected)(struct mount *mount);
};

/* It publishes the end of the lease at `lease_end`, where liblernas reads it. */
struct uplink *uplink_new(const struct uplink_hooks *hooks, _Atomic uint64_t *lease_end);
void uplink_start(struct mount *mount);
/* Breaks the connection if the role has gone to another head. */
void uplink_follow_role(struct mount *mount);
/* Sets `mount->leaving`. */
void uplink_say_goodbye(struct mount *mount);

enum lease_wait { TO_THE_END, INTERRUPTIBLY };

/* CALL4. False if it was interrupted. */
bool uplink_await_lease(struct mount *mount, enum lease_wait wait);

/* 0 if every head speaks that level (membership/release.h), else -EOPNOTSUPP; or -EINTR. It waits for the
 * lease, since a head that has just started knows no levels. */
int uplink_require_level(struct mount *mount, uint32_t level);

/* Dropped while there is no connection: the next hello then says the same. */
void uplink_send(struct mount *mount, const wire_upward *message);

/* Runs as a successful answer arrives (CALL3). It must not wait. */
typedef void answer_hook(const wire_call *call, const wire_reply *reply, void *context);

/* Returns the reply's error. `reply` may be NULL; else the caller frees it. */
int uplink_call(struct mount *mount, const wire_call *call, wire_reply *reply, answer_hook *arrived,
                void *context);

/* Tells the server, with the next renewal, that clients use the disks, so that its jobs make way. It does
 * nothing for work that no client has asked for. */
void uplink_note_busy(struct mount *mount);

struct uplink_status {
    enum phase phase;
    struct head_id server;
    uint64_t connection; /* counts up with each one that ends */
    size_t calls;        /* that wait for an answer */
    head_set slow_heads;
};

struct uplink_status uplink_status(const struct mount *mount);
