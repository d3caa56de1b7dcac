/* Asynchronous I/O: reads and writes that have to wait, without using up Ganesha's threads.
 *
 * Handing a request to another thread and back costs more than a quick one takes. So the first few run in
 * Ganesha's threads. Further ones are queued for worker threads, and Ganesha's go on with requests that
 * the cache can answer.
 */
#pragma once

#include "session.h"
#include "shm/activity.h"

struct transfer {
    /* It may run in a worker thread, and so must not use `op_ctx`. */
    ssize_t (*run)(const struct transfer *transfer);
    struct fsal_obj_handle *object;
    struct fsal_io_arg *request;
    uint32_t flags;
    fsal_async_cb done;
    void *context;
    struct activity_request *counted; /* or NULL */
};

/* Runs it and calls `done`, now or later. */
void async_io_start(const struct transfer *transfer);

/* Ends one that was not started, since it has failed or was done from the cache. */
void async_io_finish(const struct transfer *transfer, ssize_t result);
