/* What the files of liblernas share. */
#pragma once

#include <pthread.h>

#include "acl/access.h"
#include "lernas.h"
#include "rpc/local.h"
#include "shm/shared_cache.h"
#include "shm/staging.h"

enum { KEPT_BLOBS = 64 };

struct lane {
    struct lane *next;
    int socket;
    bool interruptible;
    bool spent; /* by an interrupt */
    struct staging *staging;
};

/* A blob never changes, so a copy needs no token. */
struct kept_blob {
    wire_handle share;
    uint64_t id;
    void *data;
    size_t size;
};

struct lernas {
    int socket;
    struct shared_cache shm;
    char *guest;           /* a guest's room for a frame; its view is empty */
    pthread_mutex_t mutex; /* for all below */
    pthread_cond_t lane_freed;
    bool interruptible;
    struct lane *idle_lanes;
    unsigned idle_count;
    unsigned lane_count;
    struct kept_blob blobs[KEPT_BLOBS];
    /* events.c, without the mutex. A call for events is always waiting on the lane. */
    struct lane *event_lane;
    wire_reply events;
    unsigned events_taken;
};

int guest_call(struct lernas *session, const wire_local *call, wire_reply *reply);
/* A read that lernasd checks, and whose bytes come in its reply. */
ssize_t fetch(struct lernas *session, const struct lernas_identity *who, wire_access access, void *data);

int lane_take(struct lernas *session, struct lane **lane);
void lane_give(struct lernas *session, struct lane *lane);

int lane_send(struct lane *lane, const wire_local *call);
/* These return the reply's error. `reply` may be NULL; else the caller frees it, whatever the result. */
int lane_call(struct lane *lane, const wire_local *call, wire_reply *reply);
int lane_receive(struct lane *lane, wire_reply *reply);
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

uint64_t session_now(void);

static inline wire_handle handle_to_wire(const struct lernas_handle *file)
{
    return (wire_handle){file->filesystem, file->share, file->inode, file->generation};
}

static inline struct lernas_handle handle_from_wire(const wire_handle *file)
{
    return (struct lernas_handle){file->filesystem, file->share, file->inode, file->generation};
}

static inline bool share_mode_defined(uint32_t access, uint32_t deny)
{
    return (access | deny) <= (LERNAS_OPEN_READ | LERNAS_OPEN_WRITE);
}

wire_identity identity_to_wire(const struct lernas_identity *who);
void attributes_from_wire(const wire_attributes *wire, struct lernas_attributes *attributes);
int attributes_get(struct lernas *session, const struct lernas_handle *file, wire_attributes *attributes);

/* Gives a copy, to be freed. -ENOENT if the file has changed since its attributes were read, and the blob is
 * gone. */
int blob_get(struct lernas *session, const wire_attributes *file, uint64_t id, void **data, size_t *size);

/* -ENOENT as above. */
int rights_of(struct lernas *session, const struct lernas_identity *who, const wire_attributes *file,
              uint32_t *rights);
int attributes_with_rights(struct lernas *session, const struct lernas_identity *who,
                           const struct lernas_handle *file, wire_attributes *attributes, uint32_t *rights);

/* How often to read a file's attributes again for a blob that is gone, before taking it for damage. */
enum { BLOB_ATTEMPTS = 1000 };
