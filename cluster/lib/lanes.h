/* Lanes: the connection pool through which a session calls lernasd from many threads at once.
 *
 * A lane is a socket and a staging area in shared memory, for one call at a time.
 *
 * LIBLANE1. A lane is either idle in its pool, or in use by one caller.
 * LIBLANE2. A lane on which a call was interrupted is shut down, and never becomes idle again.
 */
#pragma once

#include <pthread.h>

#include "rpc/codec.h"
#include "rpc/local.h"
#include "shm/staging.h"

struct lane {
    struct lane *next;
    int socket;
    bool interruptible;
    bool shut_down; /* LIBLANE2 */
    struct staging *staging;
};

/* Its fields are private to lanes.c. */
struct lane_pool {
    pthread_mutex_t mutex; /* for all below */
    pthread_cond_t lane_freed;
    bool interruptible;
    struct lane *idle_lanes;
    unsigned idle_count;
    unsigned lane_count; /* idle or in use */
};

void lane_pool_init(struct lane_pool *pool);
/* Frees the idle lanes. */
void lane_pool_fini(struct lane_pool *pool);
void lane_pool_allow_interrupts(struct lane_pool *pool);

/* Gives an idle lane, or makes one and announces it on `session_socket`, or waits for one. */
int lane_acquire(struct lane_pool *pool, int session_socket, struct lane **lane);
void lane_release(struct lane_pool *pool, struct lane *lane);
/* For a lane that is kept until its session ends. */
void lane_free(struct lane *lane);

int lane_send(struct lane *lane, const wire_local *call);
/* These return the reply's error. `reply` may be NULL; else the caller frees it, whatever the result. */
int lane_receive(struct lane *lane, wire_reply *reply);
int lane_call(struct lane *lane, const wire_local *call, wire_reply *reply);
