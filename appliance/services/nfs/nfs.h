/* The NFS server of one service address: a Ganesha with its own rpcbind and statd, in namespaces of their
 * own. lernas-serve-nfs tells how packets get there. */
#pragma once

#include <netinet/in.h>

#include "appliance/config/rows.h"
#include "appliance/services/supervision/process.h"

enum nfs_step { NFS_PREPARING, NFS_STANDING_BY, NFS_STARTING, NFS_LISTENING };

/* All zeros is a server that is stopped. */
struct nfs_server {
    struct process process;
    char name[32];
    enum nfs_step step; /* while the process runs */
    uint64_t deadline;  /* of the start or the reload that is under way; 0 if none is */
    uint64_t stand_by_at;
    uint64_t rendered;
    json_t *shares; /* as Ganesha last read them */
    bool must_reload;
    bool started_with_exports;
    bool restarting; /* in place of a reload */
};

/* Keeps the server running, with the present shares. */
void nfs_keep(struct nfs_server *server, const char *address, const char *interface);

/* Keeps all but Ganesha running, on a head that the address may come to. It must not be serving. */
void nfs_stand_by(struct nfs_server *server, const char *address, const char *interface);

/* Whether a Ganesha may be running. */
bool nfs_active(const struct nfs_server *server);

/* Kills it: a Ganesha that shut down in good order would give up its clients' locks. True once it has gone.
 */
bool nfs_stop(struct nfs_server *server);

bool nfs_listening(const struct nfs_server *server);

/* Whether no client can be given an answer from the shares as they were. */
bool nfs_configured(const struct nfs_server *server);

/* The process in whose network namespace Ganesha runs; 0 unless it is active. */
pid_t nfs_pid(const struct nfs_server *server);
/* Whether nothing of it runs, not even a standby. */
bool nfs_stopped(const struct nfs_server *server);
/* How often in a row it has failed soon after its start. */
unsigned nfs_failures(const struct nfs_server *server);
void nfs_forget_failures(struct nfs_server *server);
void nfs_report(const struct nfs_server *server, json_t *report);
