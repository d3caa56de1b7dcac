/* The directories that clients watch, for SMB's change notification. */
#pragma once

#include "head/clients/client.h"

int watch_set(struct client *client, struct mount *mount, const wire_handle *directory, wire_watch scope);
void watches_end(struct client *client);
void watches_take_notice(struct mount *mount, const wire_notice *notice);
/* Notices may have been lost with a connection. */
void watches_server_changed(struct mount *mount);
void watches_report(const struct mount *mount, wire_hello *hello);
