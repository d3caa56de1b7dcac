/* Everything in the FSAL that depends on Ganesha's internals. When Ganesha is upgraded, check this module.
 *
 * The other modules keep to the FSAL interface: the operations tables, the helpers that are written for
 * FSALs, and the credentials and export in `op_ctx`. Here are private structures, global variables, calls
 * into the state layer (SAL), and the parts of the interface that later versions change. It is written for
 * Ganesha 4.3, 6.5 and 15.
 */
#pragma once

#include "ganesha.h"
#include "lernas.h"

#include <nfs_proto_data.h>

/* ---- Operations that differ ---- */

/* Ends the parameters of an operation that changes a directory, or two. From Ganesha 6 on, it may return
 * their attributes from just before and just after. We leave them empty, which is always allowed. */
#if GANESHA_VERSION_MAJOR < 6
#define AND_CHANGE_OF(directory)
#else
#define AND_CHANGE_OF(directory) \
    , struct fsal_attrlist *directory##_before, struct fsal_attrlist *directory##_after
#endif

/* What `readlink` fills. Ganesha frees it. */
#if GANESHA_VERSION_MAJOR < 15
typedef struct gsh_buffdesc compat_link_target;
#else
typedef utf8string compat_link_target;
#endif
void compat_set_link_target(compat_link_target *content, const char *target);

/* Sets how an export's states are made and ended. `allocate` returns one that is all zeros. */
void compat_set_state_operations(struct export_ops *table, struct state_t *(*allocate)(void),
                                 void (*destroy)(struct state_t *state));

/* ---- Objects ---- */

/* Ganesha would keep all of a module's objects in one list, only to free leftovers at exit, and each lookup
 * and each listed entry would twice wait for that list's lock. Before version 6 it cannot be told not to. The
 * object is all zeros before, and needs no call at its end. */
void compat_init_object(struct fsal_obj_handle *object, object_file_type_t type);

/* ---- MDCACHE, the caching layer above every FSAL ---- */

/* Replaces three of MDCACHE's operations, for the objects of `module` only. It relies on the structures of
 * mdcache_int.h, since no setting turns these behaviours off:
 *
 * - MDCACHE never asks the FSAL about a permission: it fetches the ACL and decides by itself.
 * - It remembers a directory's parent, although another head may move the directory.
 * - It looks a name up before it creates a file, which for a new name is a trip to the metadata server.
 */
void compat_override_mdcache(struct fsal_module *module);

/* Whether this lookup is MDCACHE's before a create. It may then answer "no such name" without looking, as the
 * create deals with a name that is taken. It relies on MDCACHE passing the same pointer down. */
bool compat_lookup_is_needless(const char *name);

/* ---- The server. An FSAL is given neither the settings of Ganesha's core nor its state. ---- */

/* These read the global `nfs_param`: RecoveryRoot, Lease_Lifetime and NLM_Port. */
const char *compat_recovery_root(void);
time_t compat_lease_seconds(void);
uint16_t compat_nlm_port(void);

/* Whether `nfs_param` has the size that we were built with. It depends on Ganesha's version, and on how that
 * was configured. */
bool compat_fits_this_ganesha(void);

/* Writes `nfs_param`, since in Ganesha 4 the setting RPC_Max_Connections ends at 10,000. Listening sockets
 * count too. Later versions take the setting. */
void compat_set_connection_limit(uint32_t connections);

/* Whether start-up has ended, and a wait for that. They rely on the server's own nfs_init.h. */
bool compat_is_serving(void);
void compat_wait_until_serving(void);

/* Reads the global `admin_shutdown`: an unlock or a close does not say that it is part of a shutdown. */
bool compat_is_stopping(void);

/* Ganesha 4 counts each NFSv3 create as a descriptor that the FSAL holds, and refuses work once there are
 * many. We hold none, so this clears the global `open_fd_count`. */
void compat_reset_descriptor_count(void);

/* ---- The current request ---- */

/* These read the export's options as they apply to this client, from `op_ctx->export_perms`. Ganesha enforces
 * them above the FSAL, but not for NFSv4.2's changes, for ids in an ACL, or for groups that we add. */
bool compat_export_is_writable(void);
bool compat_export_squashes(void);
uint32_t compat_anonymous_uid(void);
uint32_t compat_anonymous_gid(void);

/* Whether the caller's groups come from squashing or Manage_Gids. Only `op_ctx->cred_flags` tells. */
bool compat_groups_are_replaced(void);

/* Overwrites the groups in `op_ctx->creds`, as Ganesha has no hook through which an FSAL could supply them.
 * `groups` is not copied. */
void compat_set_groups(gid_t *groups, uint32_t count);

/* Replaces those groups by a copy of `capacity` of them. It relies on Ganesha freeing
 * `op_ctx->caller_garray_copy` with the request: the FSAL is not told when a request ends. */
void compat_copy_groups(size_t capacity);

/* The FSAL interface does not say who is calling. These read the client manager's and the export manager's
 * records. The address is NULL, and the other gives false, if Ganesha is acting for itself. `client_key`
 * is the same for all requests from one address. */
const char *compat_client_address(void);
bool compat_request_origin(uintptr_t *client_key, uint16_t *export_id);

/* The low half of the client id, from `op_ctx->clientid`. 0 before NFSv4.1, where an OPEN does not set
 * that. */
uint32_t compat_client_id(void);

/* Where the request came from. NULL if Ganesha is acting for itself, and then the next two must not be
 * called. */
const sockaddr_t *compat_client_socket_address(void);

struct compat_request_end {
    nfs_function_desc_t procedure;
    const nfs_function_desc_t *original;
    void (*ended)(struct compat_request_end *end);
};

/* The FSAL is not told when a request ends. This has `ended` called once, after the reply, in whichever
 * thread finishes the request. It relies on `op_ctx` lying in the `nfs_request_t`, and on free_args() passing
 * the arguments to the request's decoder to be freed: the request gets a copy of its `funcdesc` with
 * another. */
void compat_watch_request(struct compat_request_end *end, void (*ended)(struct compat_request_end *end));
/* What was given to that for the current request, or NULL. */
struct compat_request_end *compat_watched_request(void);

struct compat_call {
    uint32_t id;     /* its RPC transaction id */
    bool in_session; /* it is of NFSv4.1 or later */
    enum compat_operation {
        COMPAT_OTHER,
        COMPAT_EXCLUSIVE_OPEN, /* an OPEN of NFSv4 that must create its file */
        COMPAT_REMOVE,         /* this and the rest take a name away */
        COMPAT_REMOVE_DIRECTORY,
        COMPAT_RENAME
    } operation;
};

/* The FSAL is not told what a client has asked for. This reads the RPC header and the compound's current
 * operation. All zeros if Ganesha is acting for itself. */
struct compat_call compat_current_call(void);

/* Has `seen` called for each compound of NFSv4, even one that Ganesha refuses. It takes the library that
 * lernas-manager preloads, and does nothing without. */
void compat_watch_compounds(void (*seen)(const sockaddr_t *peer, uint32_t id));

/* By Ganesha's CityHash64, which has been the same in every version. */
uint64_t compat_hash(const void *data, size_t size, uint64_t seed);

/* What another thread needs to complete a request. */
struct compat_export {
    struct gsh_export *export;
    struct fsal_export *fsal_export;
};

uint16_t compat_export_id(void);

/* It takes no reference. */
struct compat_export compat_current_export(void);

/* MDCACHE's completion callbacks use `op_ctx`, which only Ganesha's own threads have. The first takes a
 * reference from the export manager. The second calls `complete` under a new `op_ctx`, and releases it. */
struct compat_export compat_suspend_request(void);
void compat_resume_request(struct compat_export request, void (*complete)(void *argument), void *argument);

/* ---- Opens, lock owners and clients. To an FSAL they are opaque; these read the SAL's structures. ---- */

/* From `state_owner` and `state_type`. An open that is not NFSv4's is an NLM share. */
const state_owner_t *compat_owner_of(const struct state_t *state);
bool compat_is_nfs4_open(const struct state_t *state);

/* Whether `reopen2` is given only what a second OPEN adds, and not all that the file is to be open for.
 * Ganesha 15 does that, but gives the whole for a downgrade. This reads the compound's current operation. */
bool compat_reopening_adds(void);

/* Gives the process id that an NLM client has sent. False for any other `owner`, and for NULL. */
bool compat_nlm_process(const state_owner_t *owner, int32_t *process);

/* Whether the owner has no lock, or with `but_one` at most one. It reads `so_lock_list` under `so_mutex`.
 * Ganesha lists a lock there before it asks the FSAL for it, so one that is being taken counts. */
bool compat_owner_has_no_locks(state_owner_t *owner, bool but_one);

/* Whether it belongs to an NFSv4 client whose lease has run out. Those unlocks look like any others. */
bool compat_owner_has_expired(const state_owner_t *owner);

struct compat_client {
    enum { COMPAT_NO_CLIENT, COMPAT_NFS4_CLIENT, COMPAT_NLM_CLIENT } kind;
    uint64_t hash;    /* Ganesha's CityHash64 of what the client calls itself; it is in names on disk */
    const char *name; /* NFSv4: the name of Ganesha's recovery record. NLM: the address. */
};

/* The client of `owner`. NULL stands for the NFSv4 client of the current request, which is searched for in
 * the global table of confirmed clients, and is COMPAT_NO_CLIENT if it has just gone. */
struct compat_client compat_client_of(const state_owner_t *owner);

/* Visits each client in that table that has sent RECLAIM_COMPLETE, of which the FSAL is not told. */
void compat_for_each_reclaimed_client(void (*visit)(const struct compat_client *client));

/* Ganesha has no call that evicts a client. The first backdates `cid_last_renew` of the NFSv4 client that
 * `matches`, so that its lease seems to have run out. It gives false while a request of that client is under
 * way, at whose end Ganesha would renew the lease. The second wakes the reaper thread, which expires it. */
bool compat_end_lease(bool (*matches)(const struct compat_client *client, const void *argument),
                      const void *argument);
void compat_expire_clients(void);

/* ---- Delegations ---- */

bool compat_is_delegation(const struct state_t *state);

/* Has one of Ganesha's threads recall all delegations of a file. The export must be in use meanwhile. */
void compat_recall_delegations(struct compat_export export, const struct lernas_handle *file);

/* Whether Ganesha asks again by itself for a blocking lock that we have refused. If not, the second has it do
 * so, through up_async_lock_avail. */
bool compat_polls_blocked_locks(void);
void compat_offer_lock(uint16_t export_id, const struct lernas_handle *file, void *owner,
                       fsal_lock_param_t request);

/* Ganesha would grant three delegations that it cannot get back. This takes the wish for them out of the
 * OPENs of the current compound:
 *
 * - one that is reclaimed. A client that is recovering puts a recall off, and Ganesha's callbacks are then
 *   out of sequence for good.
 * - one for an OPEN by which a client prepares to return another. It takes no notice of the new one.
 * - one of the time of access too (RFC 9754). Its client sets that first, and such a change waits for the
 *   return.
 */
void compat_limit_delegations(void);

/* Ganesha 15 would let a client with a read delegation open its file for writing, unseen by the FSAL. */
void compat_recall_for_own_writes(struct fsal_module *module);

/* And it recalls nothing from a client that has all of a file's locks. Call this with each lock's state: it
 * makes `lock_clientid_hint` say that they are of several. */
void compat_keep_recalling(const struct state_t *state);

/* ---- Recovery. Ganesha 4 lets only the clients in its own records reclaim. Later ones leave that to the
 * FSAL, and there these do nothing. ---- */

/* Makes Ganesha's recovery record for a client. It relies on the layout of the "fs" recovery backend. */
int compat_add_recovery_record(const char *name);

/* Ganesha reads those records only on its way into a grace period. So this takes it in and out again, with
 * nfs_start_grace and by switching `graceless` in `nfs_param`. Call it before Ganesha serves. */
int compat_load_recovery_records(void);
