/* Everything in the module that depends on smbd's internals. When Samba is upgraded, check compat.c.
 *
 * The other files keep to the VFS interface: the operations table, the names, rights and attributes in its
 * arguments, and the helpers that Samba's own modules use. Here are smbd's private structures, its lease,
 * lock and notify machinery, and the operations that later versions change. It is written for Samba 4.17,
 * 4.22 and 4.25.
 *
 * Only compat.c includes smbd/globals.h, so `struct smbd_server_connection` is opaque everywhere else.
 */
#pragma once

#include "samba.h"

#if SMB_VFS_INTERFACE_VERSION >= 53
#include "lib/util/statvfs.h"
#endif

/* ---- Operations that differ ---- */

/* Each is set in the form that this Samba has, if it has any. Later versions never seek or tell, and `read`
 * is given no `status` there. */
struct compat_listing_operations {
    struct dirent *(*read)(vfs_handle_struct *vfs, files_struct *fsp, DIR *stream, SMB_STRUCT_STAT *status);
    void (*seek)(vfs_handle_struct *vfs, DIR *stream, long position);
    long (*tell)(vfs_handle_struct *vfs, DIR *stream);
};
void compat_set_listing_operations(struct vfs_fn_pointers *table,
                                   struct compat_listing_operations operations);

/* Streams are renamed by it too. `replace`: Samba has seen a file at `to`, and means it to go. */
typedef int compat_rename(vfs_handle_struct *vfs, files_struct *from_directory,
                          const struct smb_filename *from, files_struct *to_directory,
                          const struct smb_filename *to, bool replace);
void compat_set_rename_operation(struct vfs_fn_pointers *table, compat_rename *operation);

struct compat_volume_operations {
    uint64_t (*disk_free)(vfs_handle_struct *vfs, const struct smb_filename *name, uint64_t *block_bytes,
                          uint64_t *blocks_free, uint64_t *blocks_total);
    int (*describe)(vfs_handle_struct *vfs, const struct smb_filename *name,
                    struct vfs_statvfs_struct *volume);
};
void compat_set_volume_operations(struct vfs_fn_pointers *table, struct compat_volume_operations operations);

/* Samba 4.25 never leaves the share's root, and asks for that instead of the working directory. */
void compat_set_directory_operation(struct vfs_fn_pointers *table,
                                    struct smb_filename *(*working_directory)(vfs_handle_struct *vfs,
                                                                              TALLOC_CTX *context));

/* Ends the parameters that come before the context of durable_reconnect, and then its arguments. */
#if SMB_VFS_INTERFACE_VERSION < 53
#define AND_LEASE
#define PASSING_LEASE
#else
#define AND_LEASE , const struct smb2_lease *lease
#define PASSING_LEASE , lease
#endif
/* Samba's macro would count those arguments before they are expanded. */
#define compat_reconnect_next(vfs, ...) smb_vfs_call_durable_reconnect((vfs)->next, __VA_ARGS__)

/* ---- The connection ---- */

/* Whether smbd's private structures have the sizes that we were built with. They depend on how Samba was
 * configured, which the interface's version number does not cover. It relies on each being a talloc chunk. */
bool compat_fits_this_samba(const connection_struct *connection);

/* An operation is not told who the client is; these read smbd_server_connection. Samba's RPC servers
 * connect to shares without a client. The addresses belong to `context`, and are NULL on failure. */
bool compat_has_client(const struct smbd_server_connection *server);
const char *compat_client_name(const struct smbd_server_connection *server);
char *compat_client_address(const struct smbd_server_connection *server, TALLOC_CTX *context);
bool compat_client_socket_address(const struct smbd_server_connection *server,
                                  struct sockaddr_storage *address);
char *compat_server_address(const struct smbd_server_connection *server, TALLOC_CTX *context);

/* A talloc context that lasts as long as the client, across its shares: the private smbXsrv_client. */
TALLOC_CTX *compat_client_context(const struct smbd_server_connection *server);

/* Makes SMB multichannel offer only the address that the client came to, so that all its channels move
 * together. It overrides `interfaces` in this process. smb.conf could say so only by being read again,
 * with all its shares, for each connection. */
void compat_offer_only_this_address(const struct smbd_server_connection *server);

/* These two rely on the connection's list of modules, `vfs_handles`. The interface gives a module no way to
 * withdraw from a share, nor to find its own instance outside an operation. The instance is recognised by its
 * fstat operation, and is NULL if the share has none. */
void compat_remove_module(vfs_handle_struct *vfs);
vfs_handle_struct *compat_find_module(const files_struct *fsp,
                                      int (*stat_operation)(vfs_handle_struct *, files_struct *,
                                                            SMB_STRUCT_STAT *));

/* Stop smbd from using /proc/self/fd and openat2's resolve flags, since our files have no kernel descriptor.
 * They clear fields that only the default module is expected to set. */
void compat_share_has_no_descriptors(connection_struct *connection);
void compat_handle_has_no_descriptor(files_struct *fsp);

/* The user's token, which smbd keeps twice: with the connection, and as that of the process. The interface
 * gives a module no say in groups or privileges. */
enum { COMPAT_TOKENS = 2 };
void compat_tokens(connection_struct *connection, struct security_token *tokens[COMPAT_TOKENS]);

/* The most that any open in the share is granted. smbd sets it anew whenever the process changes user. */
uint32_t *compat_share_rights(connection_struct *connection);

/* ---- Requests and the event loop ---- */

/* Changes with each SMB request. Operations do not say which request they serve, so it reads
 * `num_requests`. */
uint64_t compat_request_number(const connection_struct *connection);

/* Whether a further request waits in any of the client's sockets. It walks smbXsrv_client's channels. */
bool compat_client_has_sent_more(const struct smbd_server_connection *server);

/* The snapshot time (TWrp) that the create in progress asks for, or 0. Samba passes it on only with a
 * path's last name, so this finds the raw request in the channels' queues, and parses it again. */
NTTIME compat_snapshot_time_of_request(const connection_struct *connection);

/* smbd's main loop and its thread pool, from smbd_server_connection. The interface offers neither. */
struct tevent_context *compat_event_loop(const struct smbd_server_connection *server);
struct pthreadpool_tevent *compat_thread_pool(const struct smbd_server_connection *server);

/* Calls `hook` after each iteration of the main loop; set it once for the process. Samba calls no module
 * when a client answers a break or begins to watch a directory. This takes over tevent's one trace
 * callback, and chains to smbd's own. */
void compat_after_each_iteration(const struct smbd_server_connection *server, void (*hook)(void *argument),
                                 void *argument);

/* ---- Handles. The interface shows a module one at a time, and lets it neither search nor close them.
 * ---- */

/* These walk smbd's table of this process's handles: those on one file, or all until `matches` returns
 * one. */
files_struct *compat_first_handle(struct smbd_server_connection *server, struct file_id file);
files_struct *compat_next_handle(files_struct *fsp);
files_struct *compat_find_handle(struct smbd_server_connection *server,
                                 files_struct *(*matches)(files_struct *fsp, void *argument), void *argument);

/* An operation does not say why it is called. These tell from smbd's progress flags in `fsp_flags`:
 * whether the open has passed all its checks, whether a close has begun, and whether a write time set now
 * is smbd's own at a close, and not one that the client chose. */
bool compat_is_fully_open(const files_struct *fsp);
bool compat_is_closing(const files_struct *fsp);
bool compat_is_automatic_close_time(const files_struct *fsp);

/* Does what smbd does when a client's close arrives: no new request finds the handle, and those that wait are
 * cancelled. The handle stops being durable. It writes `fsp_flags` and smbXsrv_open. */
void compat_begin_close(files_struct *fsp);

/* From smbXsrv_open, which is NULL for Samba's own opens. Only Samba 4.25 has persistent handles. The id is
 * unique in the cluster, and is also the context of the handle's locks. */
bool compat_is_persistent(const struct smbXsrv_open *open);
uint64_t compat_handle_id(const files_struct *fsp);

/* Whether no request in `aio_requests`, and no open stream, still uses the handle. */
bool compat_is_idle(const files_struct *fsp);

/* Run smbd's whole close, of which the VFS close is only one step, and clear `*fsp`. */
void compat_close(files_struct **fsp);
void compat_close_failed_create(struct smb_request *request, files_struct **fsp);

/* Before create_file, smbd has resolved `path` and opened `path->fsp` as a path reference. The first gives
 * that handle the path's new name. The second frees it, so that smbd takes the name for a free one. */
void compat_rename_path_reference(struct smb_filename *path);
void compat_drop_path_reference(struct smb_filename *path);

/* Switches the process to the handle's user and share, which smbd does not do between the ranges of a
 * copy. */
bool compat_become_user_of(files_struct *fsp);

/* ---- Leases and oplocks, in SMB2_LEASE_* bits. The interface's only hook is for kernel oplocks. ---- */

/* What the client may cache under a handle, and a handle that it has under the key of `lease`, or NULL.
 * Both ask smbd's lease code. */
uint32_t compat_caching(files_struct *fsp);
files_struct *compat_find_lease_holder(const connection_struct *connection, const struct smb2_lease *lease);

/* Lowers what a new handle was granted to `allowed`, with no break: the client must not have heard of the
 * grant. It rewrites the records in leases.tdb and locking.tdb. */
void compat_reduce_caching(files_struct *fsp, uint32_t allowed);

/* Breaks the handle's lease or oplock down to `allowed`, by sending this process the message that another
 * smbd would. It makes up the share_mode_entry which that needs. */
void compat_send_break(struct smbd_server_connection *server, files_struct *fsp, uint32_t allowed);

/* Breaks read leases and level II oplocks, as smbd does before a write but not before a server-side copy. */
void compat_break_for_write(files_struct *fsp);

/* ---- Byte-range locks ---- */

/* Sets whether smbd looks for locks on this share, and returns whether it did. It changes the parameter
 * `locking` in this process, as nothing else stops an open from fetching the file's lock record through
 * CTDB. */
bool compat_set_lock_lookups(const connection_struct *connection, bool wanted);

/* True if the file has only this handle, and the handle has no lock. That takes no trip through CTDB, as
 * the interface's check does: it reads the handle's lock count and the share mode record, which is on this
 * head since the open. False too once smbd has its own copy of the lock record, which is cheaper still. */
bool compat_plainly_unlocked(const files_struct *fsp);

/* Whether any SMB client has a lock on the file, from brlock.tdb. The interface can only test one range. */
bool compat_locks_exist(files_struct *fsp);

/* Gives those locks, until the next call into Samba, and returns their number. It relies on the layout of
 * struct byte_range_lock, which is private to locking/brlock.c. */
int compat_locks_on_file(files_struct *fsp, const struct lock_struct **locks);

/* Whether `wanted` meets a lock of another client's persistent handle whose smbd is gone. Samba would delete
 * that lock. This has its scavenger give the handle up in due time. The handle's own client may pass: after
 * a reconnect that is refused, it opens and locks anew. */
bool compat_meets_absent_holder(files_struct *fsp, const struct lock_struct *wanted);

/* Whether the handle may read or write a range. The check needs the handle's lock context, from
 * smbXsrv_open. */
bool compat_range_is_unlocked(files_struct *fsp, off_t offset, off_t size, enum brl_type use);

/* Makes a request that waits for this refused lock try again on a timer, as no smbd will wake it. It
 * relies on the blocker's context UINT64_MAX, by which smbd marks a conflict with a POSIX lock. */
void compat_poll_for_lock(struct lock_struct *refused);

/* ---- Change notification, for which the interface has no operation ---- */

/* FILE_NOTIFY_CHANGE_* bits. A handle's filters never change. */
struct compat_notify_filters {
    uint32_t of_children;
    uint32_t further_down;
};

/* False until the client has asked for changes through the handle. It relies on struct notify_change_buf,
 * which is private to smbd/notify.c, beginning with those two words. */
bool compat_notify_filters(const files_struct *fsp, struct compat_notify_filters *filters);

/* From then on each change, also one that another smbd has made, only tells the client to list again. It
 * relies on the third word there being the most bytes that an answer may have. */
void compat_notify_without_names(files_struct *fsp);

/* Reports a NOTIFY_ACTION_* through the callback that notifyd's messages reach. With no `path`, Samba
 * tells the client to list the directory again. */
void compat_notify(files_struct *fsp, uint32_t action, const char *path);
