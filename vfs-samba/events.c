#include "events.h"

#include "change_notify.h"
#include "compat.h"
#include "leases.h"
#include "locks.h"

struct listener {
    struct smbd_server_connection *server;
    struct lernas *session;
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
            change_notify_deliver(&event);
    }
    /* A client that can no longer be told of breaks must not go on caching. */
    if (result != -EAGAIN)
        exit_without_lernasd();
}

/* Picks up what clients have done without a call to the module: answered a break, or begun a watch. */
static void after_each_iteration(void *argument)
{
    const struct listener *listener = argument;

    locks_close_broken(listener->server);
    leases_finish_breaks(listener->server, listener->session);
    change_notify_start_watches();
}

int events_start(struct smbd_server_connection *server, struct lernas *session)
{
    static struct listener listener;
    int descriptor = lernas_events(session);

    if (descriptor < 0)
        return descriptor;
    listener = (struct listener){.server = server, .session = session};
    if (!tevent_add_fd(compat_event_loop(server), server, descriptor, TEVENT_FD_READ, take_events, &listener))
        return -ENOMEM;
    compat_after_each_iteration(server, after_each_iteration, &listener);
    return 0;
}
