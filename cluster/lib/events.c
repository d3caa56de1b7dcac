#include "events.h"

#include "session.h"

#include <assert.h>
#include <errno.h>
#include <poll.h>
#include <stdio.h>

static_assert((int)LERNAS_EVENT_LOCK_BROKEN == EVENT_LOCK_BROKEN &&
                  (int)LERNAS_EVENT_DELEGATION == EVENT_DELEGATION &&
                  (int)LERNAS_PERMISSIONS_SET == ACTION_PERMISSIONS &&
                  (int)LERNAS_WATCH_SUBTREE == WATCH_SUBTREE,
              "events travel as they are");

void event_queue_fini(struct event_queue *queue)
{
    if (queue->lane)
        lane_free(queue->lane);
    WIRE_FREE(wire_reply, &queue->batch);
}

static int ask_for_events(struct lernas *session)
{
    return lane_send(session->events.lane, &(wire_local){.kind = LOCAL_EVENTS});
}

int lernas_events(struct lernas *session)
{
    if (session->events.lane)
        return session->events.lane->socket;
    int error = session_acquire_lane(session, &session->events.lane);

    if (!error)
        error = ask_for_events(session);
    return error ? error : session->events.lane->socket;
}

static int fetch_events(struct lernas *session)
{
    int descriptor = lernas_events(session);

    if (descriptor < 0)
        return descriptor;
    if (poll(&(struct pollfd){descriptor, POLLIN, 0}, 1, 0) <= 0)
        return -EAGAIN;
    WIRE_FREE(wire_reply, &session->events.batch);
    session->events.taken = 0;
    int error = lane_receive(session->events.lane, &session->events.batch);
    return error ? error : ask_for_events(session);
}

int lernas_next_event(struct lernas *session, struct lernas_event *event)
{
    while (session->events.taken == COUNT(&session->events.batch, events)) {
        int error = fetch_events(session);

        if (error)
            return error;
    }
    const wire_event *wire = &ITEMS(&session->events.batch, events)[session->events.taken++];
    event->kind = (enum lernas_event_kind)wire->kind;
    event->file = handle_from_wire(&wire->file);
    event->lease = wire->kind == EVENT_LEASE ? (enum lernas_lease)wire->number : LERNAS_LEASE_NONE;
    event->action = wire->kind == EVENT_CHANGE ? (enum lernas_action)wire->number : 0;
    event->owner = wire->kind == EVENT_LOCK_BROKEN || wire->kind == EVENT_DELEGATION ? wire->number : 0;
    event->directory = wire->directory;
    snprintf(event->path, sizeof event->path, "%s", wire->path);
    return 0;
}

int lernas_watch(struct lernas *session, const struct lernas_handle *directory, enum lernas_watch scope)
{
    return session_access(session, LOCAL_WATCH,
                          (wire_access){.file = handle_to_wire(directory), .flags = scope}, NULL);
}
