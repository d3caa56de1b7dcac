/* What a client is told unasked: broken leases and locks, and changes in what it watches. */
#pragma once

#include "head/clients/client.h"

/* Copies the path. */
void event_post(struct client *client, wire_event event);
/* Events are kept for a client only after this, or after its first wait for them. */
void events_listen(struct client *client);
int events_await(struct client *client, wire_reply *reply);

void events_end(struct client *client);
