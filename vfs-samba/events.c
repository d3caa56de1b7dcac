#include "events.h"

#include "leases.h"
#include "locks.h"
#include "notices.h"

struct listener {
    struct smbd_server_connection *server;
    struct lernas *session;
    tevent_trace_callback_t sambas_trace;
    void *sambas_argument;
};

static void take_events(struct tevent_context *loop, struct tevent_fd *descriptor, uint16_t flags,
                        void *argument)
{
    const struct listener *listener = argument;
    struct lernas_event event;
    int result;

    (void)loop, (void)descriptor, (void)flags;
    while ((result = lernas_next_event(listener->session, &event)) == 0) {
        if (event.kind == LERNAS_EVENT_LEASE)
            leases_break(listener->server, &event.file, event.lease);
        else if (event.kind == LERNAS_EVENT_LOCK_BROKEN)
            locks_broken(listener->server, event.owner);
        else
            notices_tell(&event);
    }
    /* A client that can no longer be told of breaks must not go on caching. */
    if (result != -EAGAIN)
        as_posix(-ENOTCONN);
}

/* Samba calls no module when a client answers a break, or begins to watch a directory. So we look, after
 * whatever it has done. */
static void after_each_turn(enum tevent_trace_point point, void *argument)
{
    const struct listener *listener = argument;

    if (point == TEVENT_TRACE_AFTER_LOOP_ONCE) {
        locks_tend(listener->server);
        leases_tend(listener->server, listener->session);
        notices_tend();
    }
    if (listener->sambas_trace)
        listener->sambas_trace(point, listener->sambas_argument);
}

int events_start(struct smbd_server_connection *server, struct lernas *session)
{
    static struct listener listener;
    int descriptor = lernas_events(session);

    if (descriptor < 0)
        return descriptor;
    listener = (struct listener){.server = server, .session = session};
    if (!tevent_add_fd(server->ev_ctx, server, descriptor, TEVENT_FD_READ, take_events, &listener))
        return -ENOMEM;
    tevent_get_trace_callback(server->ev_ctx, &listener.sambas_trace, &listener.sambas_argument);
    tevent_set_trace_callback(server->ev_ctx, after_each_turn, &listener);
    return 0;
}
