/* A process's connection to lernasd, and the calls that go through it. */
#pragma once

#include "blobs.h"
#include "common/recent_deeds.h"
#include "convert.h"
#include "events.h"
#include "lanes.h"
#include "shm/shared_cache.h"
#include "window.h"

struct lernas {
    int socket;
    struct shared_cache shm; /* lernasd's cache, in shared memory; a guest's is empty */
    struct guest *guest;     /* NULL for a privileged process */
    struct window window;
    struct lane_pool lanes;
    struct blob_cache blobs;
    struct event_queue events;
    bool (*tell_origin)(struct lernas_origin *origin);
    struct recent_deeds recent_deeds;
};

/* For a call that uses the staging area itself. -EPERM for a guest, which has no lanes. */
int session_acquire_lane(struct lernas *session, struct lane **lane);

/* Returns the reply's error. `reply` may be NULL; else the caller frees it, whatever the result. */
int session_call(struct lernas *session, const wire_local *call, wire_reply *reply);

/* For calls whose reply is only an error, or a number too. `number` may be NULL. */
int session_access(struct lernas *session, wire_local_kind kind, wire_access access, uint64_t *number);

/* To the metadata server. */
int server_call(struct lernas *session, const struct lernas_identity *who, const struct lernas_handle *file,
                wire_arguments arguments, wire_reply *reply);

/* The same, for a reply whose subject is the result. `result` may be NULL. */
int server_call_for_subject(struct lernas *session, const struct lernas_identity *who,
                            const struct lernas_handle *file, wire_arguments arguments,
                            struct lernas_attributes *result);

/* In nanoseconds, on the clock by which the cache's leases run out. */
uint64_t session_now(void);
