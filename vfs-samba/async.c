#include "async.h"

#include "compat.h"

#include "lib/pthreadpool/pthreadpool_tevent.h"
#include "lib/util/tevent_unix.h"

#include <assert.h>

struct running {
    struct async_call call;
    struct lernas_origin origin;
    ssize_t result;
    uint64_t nanoseconds;
    struct tevent_req *request; /* NULL once Samba has given it up */
};

static unsigned in_threads;

static void run_timed(void *argument)
{
    struct running *running = argument;
    struct timespec start;
    struct timespec end;

    acting_for = running->origin;
    clock_gettime_mono(&start);
    running->result = running->call.run(running->call.arguments);
    clock_gettime_mono(&end);
    running->nanoseconds = (uint64_t)nsec_time_diff(&end, &start);
}

/* A talloc destructor that refuses to free the call while a thread may still be using it. */
static int abandon(struct running *running)
{
    running->request = NULL;
    return -1;
}

static void thread_done(struct tevent_req *thread)
{
    struct running *running = tevent_req_callback_data(thread, struct running);
    int error = pthreadpool_tevent_job_recv(thread);

    assert(in_threads > 0);
    in_threads--;
    talloc_free(thread);
    talloc_set_destructor(running, NULL);
    if (!running->request) {
        talloc_free(running);
        return;
    }
    /* The pool could not start a thread. */
    if (error != 0)
        run_timed(running);
    tevent_req_done(running->request);
}

struct tevent_req *async_send(vfs_handle_struct *vfs, TALLOC_CTX *context, struct tevent_context *events,
                              const struct async_call *call)
{
    struct running *running;
    struct tevent_req *request = tevent_req_create(context, &running, struct running);

    if (!request)
        return NULL;
    *running = (struct running){.call = *call, .origin = share_of(vfs)->audited_as, .request = request};
    if (!call->slow && in_threads == 0 && !compat_client_has_sent_more(vfs->conn->sconn)) {
        run_timed(running);
        tevent_req_done(request);
        return tevent_req_post(request, events);
    }
    running->call.arguments = talloc_memdup(running, call->arguments, call->arguments_size);
    struct tevent_req *thread =
        running->call.arguments
            ? pthreadpool_tevent_job_send(running, events, compat_thread_pool(vfs->conn->sconn), run_timed,
                                          running)
            : NULL;
    if (!thread) {
        tevent_req_error(request, ENOMEM);
        return tevent_req_post(request, events);
    }
    tevent_req_set_callback(thread, thread_done, running);
    talloc_set_destructor(running, abandon);
    in_threads++;
    return request;
}

struct tevent_req *async_completed(TALLOC_CTX *context, struct tevent_context *events, ssize_t result)
{
    struct running *running;
    struct tevent_req *request = tevent_req_create(context, &running, struct running);

    if (!request)
        return NULL;
    running->result = result;
    tevent_req_done(request);
    return tevent_req_post(request, events);
}

ssize_t async_receive(struct tevent_req *request, struct vfs_aio_state *outcome)
{
    const struct running *running = tevent_req_data(request, struct running);

    if (tevent_req_is_unix_error(request, &outcome->error))
        return -1;
    ssize_t result = as_posix_size(running->result);
    *outcome = (struct vfs_aio_state){.error = result < 0 ? errno : 0, .duration = running->nanoseconds};
    return result;
}
