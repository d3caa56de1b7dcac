#include "appliance/admin/server.h"

#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "appliance/admin/access/access.h"
#include "appliance/admin/call/paging.h"
#include "appliance/admin/call/preview.h"
#include "appliance/admin/data_services/snapshot_locks.h"
#include "appliance/admin/events/logs.h"
#include "appliance/protocol/client.h"
#include "appliance/protocol/local_socket.h"
#include "appliance/services/supervision/event_loop.h"
#include "appliance/services/supervision/timer.h"
#include "base/memory.h"

/* root's calls are not counted, so that nobody can crowd them out. */
enum { REQUEST_MAX = 8 << 20, UNPRIVILEGED_CALLS_MAX = 64, TIMEOUT_SECONDS = 10 };

struct caller {
    int connection;
    uid_t uid;
};

static int listener;
static _Atomic unsigned unprivileged_calls;
static uint64_t unprivileged_at;

static json_t *describe_refusal(const struct refusal *refusal)
{
    return json_pack("{s:{s:s, s:s, s:s, s:b, s:b, s:b}}", "refusal", "reason", refusal->reason, "code",
                     refusal_code_name(refusal_code_of(refusal)), "field", refusal->field, "misuse",
                     refusal->misuse, "forbidden", refusal->forbidden, "throttled", refusal->throttled);
}

static bool run(struct call *call)
{
    const char *name = row_text(call->request, "operation");

    call->token = json_string_value(json_object_get(call->request, "token"));
    call->operation = operation_find(call->operations, name);
    if (!call->operation) {
        if (call->request)
            refusal_fill(&call->refusal, NULL, "there is no operation \"%.80s\"", name);
        else
            refusal_fill(&call->refusal, NULL, "a request is one line of JSON, of at most %d MiB",
                         REQUEST_MAX >> 20);
        call->refusal.misuse = true;
        return false;
    }
    call_refresh(call);
    if (!access_authorize(call))
        return false;
    call->arguments =
        operation_arguments(call->operation, json_object_get(call->request, "arguments"), &call->refusal);
    if (!call->arguments || !snapshot_locks_permit(call))
        return false;
    if (row_flag(call->arguments, "dry-run"))
        return preview_answer(call);
    if (!(call->operation->tells_losses ? preview_and_run(call) : call->operation->handler(call)))
        return false;
    if (call->operation->effect != OPERATION_READS && json_object_get(call->result, "message"))
        json_object_update_missing_new(call->result, json_pack("{s:b}", "changed", call_changed(call)));
    return paging_apply(call);
}

static void *serve(void *argument)
{
    struct caller *caller = argument;
    json_t *request = admin_receive(caller->connection, REQUEST_MAX);
    struct call call = {
        .operations = operations, .request = request, .peer = caller->uid, .connection = caller->connection};

    manager_lock();

    bool done = run(&call);
    /* A copy, since the result may share parts with state that the lock guards. */
    json_t *answer =
        done ? json_pack("{s:o?}", "result", json_deep_copy(call.result)) : describe_refusal(&call.refusal);

    logs_add_audit(&call, done);
    call_end(&call);
    if (caller->uid != 0)
        unprivileged_at = monotonic_now();
    json_decref(request);
    manager_unlock();
    admin_send(caller->connection, answer);
    json_decref(answer);
    close(caller->connection);
    if (caller->uid != 0)
        unprivileged_calls--;
    free(caller);
    return NULL;
}

static void admit(int connection)
{
    struct timeval timeout = {.tv_sec = TIMEOUT_SECONDS};
    struct ucred peer = {.uid = (uid_t)-1};
    struct caller *caller = memory_new(sizeof *caller);
    struct refusal refusal;

    getsockopt(connection, SOL_SOCKET, SO_PEERCRED, &peer, &(socklen_t){sizeof peer});
    setsockopt(connection, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof timeout);
    setsockopt(connection, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof timeout);
    *caller = (struct caller){connection, peer.uid};
    if ((peer.uid == 0 || ++unprivileged_calls <= UNPRIVILEGED_CALLS_MAX) && thread_start(serve, caller))
        return;
    if (peer.uid != 0)
        unprivileged_calls--;
    refusal_fill_as(REFUSAL_BUSY, &refusal, NULL, "lernas-manager is busy with other requests; try again");

    json_t *answer = describe_refusal(&refusal);

    admin_send(connection, answer);
    json_decref(answer);
    close(connection);
    free(caller);
}

static void *take_calls(void *unused)
{
    for (;;) {
        int connection = accept4(listener, NULL, NULL, SOCK_CLOEXEC);

        if (connection >= 0)
            admit(connection);
        else
            sleep(1);
    }
    return unused;
}

bool admin_listen(struct refusal *refusal)
{
    listener = local_socket_listen(ADMIN_SOCKET, 0666, 0);
    if (listener < 0)
        return refuse(refusal, NULL, "%s cannot be made: %s", ADMIN_SOCKET, strerror(-listener));
    return thread_start(take_calls, NULL) || refuse(refusal, NULL, "no thread can be started");
}

uint64_t admin_quiet_time(void)
{
    return unprivileged_calls ? 0 : monotonic_now() - unprivileged_at;
}
