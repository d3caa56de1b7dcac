/* Calls to the library that may take a while, as Samba's asynchronous requests.
 *
 * They run in Samba's thread pool, so that those of one client overlap. A short one that has nothing to
 * overlap with runs in Samba's own thread, and is spared the hand-over.
 */
#pragma once

#include "share.h"

struct async_call {
    /* Returns as the library does. It must not touch Samba, whose files may be closed meanwhile. */
    ssize_t (*run)(const void *arguments);
    const void *arguments; /* they are copied */
    size_t arguments_size;
    bool slow; /* it may take minutes, in which the client must still be answered */
};

struct tevent_req *async_send(vfs_handle_struct *vfs, TALLOC_CTX *context, struct tevent_context *events,
                              const struct async_call *call);

/* A request whose result is known already. */
struct tevent_req *async_completed(TALLOC_CTX *context, struct tevent_context *events, ssize_t result);

/* -1 on failure, with the error in `outcome`. */
ssize_t async_receive(struct tevent_req *request, struct vfs_aio_state *outcome);
