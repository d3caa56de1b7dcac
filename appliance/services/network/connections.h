/* The TCP connections to one service address, which the other heads must know in order to end them. Each is a
 * [port, client, client's port]. For each client and protocol, one also has [users], [shares] appended. */
#pragma once

#include <sys/types.h>

#include "appliance/config/rows.h"

enum { NFS_PORT = 2049, SMB_PORT = 445 };

/* The NFS server's own has the connections of its side protocols, such as NLM. */
enum { NAMESPACE_OF_HEAD, NAMESPACE_OF_NFS, CONNECTION_NAMESPACES };

enum connection_field {
    CONNECTION_PORT,
    CONNECTION_CLIENT,
    CONNECTION_CLIENT_PORT,
    CONNECTION_USERS,
    CONNECTION_SHARES,
};

/* "nfs" or "smb"; NULL for a connection to any other port. */
const char *connection_protocol(const json_t *connection);

/* All zeros is an empty list. */
struct connections {
    json_t *list;
    struct {
        json_t *list;
        uint64_t fingerprint; /* when they were listed */
    } namespaces[CONNECTION_NAMESPACES];
    uint64_t notes_fingerprint;
    uint64_t check_at;
    uint64_t list_at;
    uint64_t end_at;
};

/* Keeps the list up to date. `nfs_server` is 0 if there is none. */
void connections_watch(struct connections *connections, const char *address, pid_t nfs_server);

/* Ends the NFS server's connections to blocked clients, from whom it will never hear again. */
void connections_end_blocked(struct connections *connections, pid_t nfs_server);

/* For when the address has come: a new NFS server's fingerprint may equal the last one's. */
void connections_look_afresh(struct connections *connections);

/* For when the address has gone. A FIN or a reset may not have been sent before it went, so this list also
 * has the connections that are closing, and those of the previous list. */
void connections_list_last(struct connections *connections, const char *address, pid_t nfs_server);

void connections_forget(struct connections *connections);
