/* The NFS server of one service address: a Ganesha with its own rpcbind and statd, in namespaces of their
 * own. lernas-serve-nfs tells how packets get there. */
#pragma once

#include <netinet/in.h>

#include "appliance/services/process.h"

/* All zeros is a server that is stopped. */
struct nfs_server {
    struct process process;
    char name[32];
    uint64_t rendered;
    bool listening;
    bool must_reload;
    uint64_t reloading_until; /* 0: no reload is under way */
};

/* Keeps the server running, with the present shares. */
void nfs_keep(struct nfs_server *server, const char *address, const char *interface);

/* Kills it: a Ganesha that shut down in good order would give up its clients' locks. True once it has gone.
 */
bool nfs_stop(struct nfs_server *server);

bool nfs_listening(const struct nfs_server *server);

/* Whether no client can be given an answer from the shares as they were. */
bool nfs_configured(const struct nfs_server *server);
