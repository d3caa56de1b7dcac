/* What lernasd tells a session unasked. */
#include "session.h"

#include <assert.h>
#include <errno.h>
#include <poll.h>
#include <stdio.h>

static_assert((int)LERNAS_EVENT_LOCK_BROKEN == EVENT_LOCK_BROKEN &&
                  (int)LERNAS_PERMISSIONS_SET == ACTION_PERMISSIONS &&
                  (int)LERNAS_WATCH_SUBTREE == WATCH_SUBTREE,
              "events travel as they are");

static int ask_for_events(struct lernas *session)
{
    return lane_send(session->event_lane, &(wire_local){.kind = LOCAL_EVENTS});
}

int lernas_events(struct lernas *session)
{
    if (session->event_lane)
        return session->event_lane->socket;
    int error = lane_take(session, &session->event_lane);

    if (!error)
        error = ask_for_events(session);
    return error ? error : session->event_lane->socket;
}

static int fetch_events(struct lernas *session)
{
    int descriptor = lernas_events(session);

    if (descriptor < 0)
        return descriptor;
    if (poll(&(struct pollfd){descriptor, POLLIN, 0}, 1, 0) <= 0)
        return -EAGAIN;
    WIRE_FREE(wire_reply, &session->events);
    session->events_taken = 0;
    int error = lane_receive(session->event_lane, &session->events);
    return error ? error : ask_for_events(session);
}

int lernas_next_event(struct lernas *session, struct lernas_event *event)
{
    while (session->events_taken == COUNT(&session->events, events)) {
        int error = fetch_events(session);

        if (error)
            return error;
    }
    const wire_event *wire = &ITEMS(&session->events, events)[session->events_taken++];
    event->kind = (enum lernas_event_kind)wire->kind;
    event->file = handle_from_wire(&wire->file);
    event->lease = wire->kind == EVENT_LEASE ? (enum lernas_lease)wire->number : LERNAS_LEASE_NONE;
    event->action = wire->kind == EVENT_CHANGE ? (enum lernas_action)wire->number : 0;
    event->owner = wire->kind == EVENT_LOCK_BROKEN ? wire->number : 0;
    event->directory = wire->directory;
    snprintf(event->path, sizeof event->path, "%s", wire->path);
    return 0;
}

int lernas_watch(struct lernas *session, const struct lernas_handle *directory, enum lernas_watch scope)
{
    return session_access(session, LOCAL_WATCH,
                          (wire_access){.file = handle_to_wire(directory), .flags = scope}, NULL);
}
