/* The clients that are connected now, as the heads report them. A client is one machine, speaking one
 * protocol to one head: a row of "client list". */
#pragma once

#include "appliance/admin/call/call.h"

/* A field that is NULL matches every client. */
struct client_filter {
    const char *share;
    const char *address; /* a service address */
    const char *client;  /* its own address */
    const char *head;
    const char *user;
    const char *protocol; /* "nfs" or "smb" */
};

/* For a preview. It never waits and never refuses. An NFS client counts for each share and user that it has
 * made a request of since it connected. */
int64_t clients_count(const struct call *call, struct client_filter filter);

/* For a preview: adds their count as cut off. `how` continues "3 connected clients". */
bool clients_preview_cut_off(struct call *call, struct client_filter filter, const char *how);

/* The same in two steps, for counting with many filters, or for a look at each row's "client", which is its
 * own address. The rows last as long as the call's copy of the configuration. */
json_t *clients_connected(const struct call *call);
bool client_matches(const json_t *client, struct client_filter filter);
