#include "head/clients/events.h"

#include <errno.h>
#include <stdlib.h>

#include "base/memory.h"
#include "head/clients/client.h"

/* Of changes. Beyond that, one overflow stands for the rest. The others are as many as leases and locks. */
enum { CHANGES_QUEUED_MAX = 256, EVENTS_AT_ONCE = 400 };

void event_post(struct client *client, wire_event event)
{
    wire_reply *queue = &client->events;
    const char *path = event.path ? event.path : "";

    if (event.kind == EVENT_CHANGE && COUNT(queue, events) >= CHANGES_QUEUED_MAX) {
        event = (wire_event){.kind = EVENT_OVERFLOW};
        path = "";
    }
    if (!client->listens || (event.kind == EVENT_OVERFLOW && queue->number))
        return;
    if (event.kind == EVENT_OVERFLOW)
        queue->number = 1; /* one is enough */
    event.path = memory_copy(path, strlen(path) + 1);
    ADD(queue, events) = event;
    condition_wake(&client->event_posted);
}

void events_listen(struct client *client)
{
    client->listens = true;
}

int events_await(struct client *client, wire_reply *reply)
{
    events_listen(client);
    while (!COUNT(&client->events, events)) {
        if (!condition_wait_interruptibly(&client->event_posted))
            return -EINTR;
    }
    *reply = client->events;
    client->events = (wire_reply){0};
    for (unsigned i = EVENTS_AT_ONCE; i < COUNT(reply, events); i++)
        ADD(&client->events, events) = ITEMS(reply, events)[i];
    COUNT(reply, events) = MIN(COUNT(reply, events), EVENTS_AT_ONCE);
    return 0;
}

void events_end(struct client *client)
{
    WIRE_FREE(wire_reply, &client->events);
}
