#include "compat.h"

#include <assert.h>
#include <sys/ioctl.h>

#include "lib/tsocket/tsocket.h"
#include "librpc/gen_ndr/notify.h"
#include "librpc/gen_ndr/open_files.h"
#include "locking/leases_db.h"
#include "locking/share_mode_lock.h"
#include "smbd/globals.h"

/* The interface's versions. */
#define SAMBA_4_22 (SMB_VFS_INTERFACE_VERSION >= 50)
#define SAMBA_4_25 (SMB_VFS_INTERFACE_VERSION >= 53)

#if SAMBA_4_25
#include "locking/share_mode_lock.h"
#include "serverid.h"
#include "smbd/scavenger.h"
#endif

/* From lib/param/param.h, which includes a header that only Samba's own build makes. */
struct parm_struct *lpcfg_parm_struct(struct loadparm_context *context, const char *name);
struct loadparm_context *loadparm_init_s3(TALLOC_CTX *context, const struct loadparm_s3_helpers *helpers);
bool lpcfg_set_cmdline(struct loadparm_context *context, const char *name, const char *value);

/* ---- Operations that differ ---- */

#if SAMBA_4_22
static struct compat_listing_operations listing;

static struct dirent *read_listing(vfs_handle_struct *vfs, files_struct *fsp, DIR *stream)
{
    return listing.read(vfs, fsp, stream, NULL);
}
#endif

void compat_set_listing_operations(struct vfs_fn_pointers *table, struct compat_listing_operations operations)
{
#if SAMBA_4_22
    listing = operations;
    table->readdir_fn = read_listing;
#else
    table->readdir_fn = operations.read;
    table->seekdir_fn = operations.seek;
    table->telldir_fn = operations.tell;
#endif
}

static compat_rename *rename_entry;

#if SAMBA_4_22
static int rename_at(vfs_handle_struct *vfs, files_struct *from_directory, const struct smb_filename *from,
                     files_struct *to_directory, const struct smb_filename *to,
                     const struct vfs_rename_how *how)
{
    return rename_entry(vfs, from_directory, from, to_directory, to,
                        VALID_STAT(to->st) && !(how->flags & VFS_RENAME_HOW_NO_REPLACE));
}
#else
static int rename_at(vfs_handle_struct *vfs, files_struct *from_directory, const struct smb_filename *from,
                     files_struct *to_directory, const struct smb_filename *to)
{
    return rename_entry(vfs, from_directory, from, to_directory, to, VALID_STAT(to->st));
}
#endif

#if SAMBA_4_25
static int rename_stream(vfs_handle_struct *vfs, files_struct *fsp, const char *name, bool replace)
{
    struct smb_filename to = {.base_name = fsp->fsp_name->base_name, .stream_name = (char *)name};

    return rename_entry(vfs, vfs->conn->cwd_fsp, fsp->fsp_name, vfs->conn->cwd_fsp, &to, replace);
}
#endif

void compat_set_rename_operation(struct vfs_fn_pointers *table, compat_rename *operation)
{
    rename_entry = operation;
    table->renameat_fn = rename_at;
#if SAMBA_4_25
    table->rename_stream_fn = rename_stream;
#endif
}

#if SAMBA_4_25
static struct compat_volume_operations volume;

static uint64_t disk_free(vfs_handle_struct *vfs, files_struct *fsp, uint64_t *block_bytes,
                          uint64_t *blocks_free, uint64_t *blocks_total)
{
    return volume.disk_free(vfs, fsp->fsp_name, block_bytes, blocks_free, blocks_total);
}

static int describe_volume(vfs_handle_struct *vfs, files_struct *fsp, struct vfs_statvfs_struct *description)
{
    return volume.describe(vfs, fsp->fsp_name, description);
}

static int open_share_root(vfs_handle_struct *vfs, files_struct *root, const char *path)
{
    struct smb_filename name = {.base_name = (char *)path};

    return vfs->fns->stat_fn(vfs, &name) < 0 ? -1 : vfs_set_share_root(root, path, &name.st);
}
#endif

void compat_set_volume_operations(struct vfs_fn_pointers *table, struct compat_volume_operations operations)
{
#if SAMBA_4_25
    volume = operations;
    table->disk_free_fn = disk_free;
    table->fstatvfs_fn = describe_volume;
#else
    table->disk_free_fn = operations.disk_free;
    table->statvfs_fn = operations.describe;
#endif
}

void compat_set_directory_operation(struct vfs_fn_pointers *table,
                                    struct smb_filename *(*working_directory)(vfs_handle_struct *vfs,
                                                                              TALLOC_CTX *context))
{
#if SAMBA_4_25
    (void)working_directory;
    table->open_share_root_fn = open_share_root;
#else
    table->getwd_fn = working_directory;
#endif
}

/* ---- The connection ---- */

bool compat_fits_this_samba(const connection_struct *connection)
{
    const struct smbXsrv_client *client = connection->sconn->client;
    const struct smbXsrv_connection *channel = client ? client->connections : NULL;

    if (channel && talloc_get_size(channel) != sizeof *channel)
        return false;
    const struct smbd_smb2_request *request = channel ? channel->smb2.requests : NULL;
    return talloc_get_size(connection) == sizeof *connection &&
           talloc_get_size(connection->cwd_fsp) == sizeof *connection->cwd_fsp &&
           talloc_get_size(connection->sconn) == sizeof *connection->sconn &&
           (!request || talloc_get_size(request) == sizeof *request);
}

bool compat_has_client(const struct smbd_server_connection *server)
{
    return server->client != NULL;
}

const char *compat_client_name(const struct smbd_server_connection *server)
{
    return server->remote_hostname;
}

char *compat_client_address(const struct smbd_server_connection *server, TALLOC_CTX *context)
{
    return tsocket_address_inet_addr_string(server->remote_address, context);
}

bool compat_client_socket_address(const struct smbd_server_connection *server,
                                  struct sockaddr_storage *address)
{
    return tsocket_address_bsd_sockaddr(server->remote_address, (struct sockaddr *)address, sizeof *address) >
           0;
}

char *compat_server_address(const struct smbd_server_connection *server, TALLOC_CTX *context)
{
    return tsocket_address_inet_addr_string(server->local_address, context);
}

TALLOC_CTX *compat_client_context(const struct smbd_server_connection *server)
{
    return server->client;
}

void compat_offer_only_this_address(const struct smbd_server_connection *server)
{
    char *address = server->client ? compat_server_address(server, NULL) : NULL;
    struct loadparm_context *settings = address ? loadparm_init_s3(address, loadparm_s3_helpers()) : NULL;

    if (settings && lpcfg_set_cmdline(settings, "interfaces", address))
        load_interfaces();
    talloc_free(address);
}

void compat_remove_module(vfs_handle_struct *vfs)
{
    DLIST_REMOVE(vfs->conn->vfs_handles, vfs);
}

vfs_handle_struct *compat_find_module(const files_struct *fsp,
                                      int (*stat_operation)(vfs_handle_struct *, files_struct *,
                                                            SMB_STRUCT_STAT *))
{
    vfs_handle_struct *vfs = fsp->conn->vfs_handles;

    while (vfs && vfs->fns->fstat_fn != stat_operation)
        vfs = vfs->next;
    return vfs;
}

void compat_share_has_no_descriptors(connection_struct *connection)
{
    connection->have_proc_fds = false;
    connection->open_how_resolve = 0;
}

void compat_handle_has_no_descriptor(files_struct *fsp)
{
    fsp->fsp_flags.have_proc_fds = false;
}

void compat_tokens(connection_struct *connection, struct security_token *tokens[COMPAT_TOKENS])
{
    tokens[0] = connection->session_info->security_token;
    tokens[1] = (struct security_token *)get_current_nttok(connection);
}

uint32_t *compat_share_rights(connection_struct *connection)
{
    return &connection->share_access;
}

/* ---- Requests and the event loop ---- */

uint64_t compat_request_number(const connection_struct *connection)
{
    return connection->sconn->num_requests;
}

bool compat_client_has_sent_more(const struct smbd_server_connection *server)
{
    for (const struct smbXsrv_connection *channel = server->client->connections; channel;
         channel = channel->next) {
        int unread;

        if (ioctl(channel->transport.sock, FIONREAD, &unread) == 0 && unread > 0)
            return true;
    }
    return false;
}

/* In a create request's body ([MS-SMB2] 2.2.13). */
enum { CONTEXTS_OFFSET_AT = 48, CONTEXTS_LENGTH_AT = 52 };

/* Samba has checked the offsets of a create that it has begun. */
static NTTIME time_in_create(struct smbd_smb2_request *request)
{
    const uint8_t *body = SMBD_SMB2_IN_BODY_PTR(request);
    size_t length = IVAL(body, CONTEXTS_LENGTH_AT);
    size_t offset = IVAL(body, CONTEXTS_OFFSET_AT);
    struct smb2_create_blobs contexts = {0};
    NTTIME time = 0;

    if (length == 0 || offset == 0)
        return 0;
    offset -= SMB2_HDR_BODY + SMBD_SMB2_IN_BODY_LEN(request);
    DATA_BLOB packed = data_blob_const(SMBD_SMB2_IN_DYN_PTR(request) + offset, length);
    if (NT_STATUS_IS_OK(smb2_create_blob_parse(talloc_tos(), packed, &contexts))) {
        const struct smb2_create_blob *found = smb2_create_blob_find(&contexts, SMB2_CREATE_TAG_TWRP);

        time = found && found->data.length == sizeof time ? BVAL(found->data.data, 0) : 0;
    }
    talloc_free(contexts.blobs);
    return time;
}

static bool is_create_in_progress(struct smbd_smb2_request *request)
{
    return request->subreq && tevent_req_is_in_progress(request->subreq) &&
           SVAL(SMBD_SMB2_IN_HDR_PTR(request), SMB2_HDR_OPCODE) == SMB2_OP_CREATE &&
           !open_was_deferred_smb2(request->xconn, BVAL(SMBD_SMB2_IN_HDR_PTR(request), SMB2_HDR_MESSAGE_ID));
}

NTTIME compat_snapshot_time_of_request(const connection_struct *connection)
{
    const struct smbXsrv_client *client = connection->sconn->client;

    for (struct smbXsrv_connection *channel = client ? client->connections : NULL; channel;
         channel = channel->next) {
        for (struct smbd_smb2_request *request = channel->smb2.requests; request; request = request->next) {
            if (is_create_in_progress(request))
                return time_in_create(request);
        }
    }
    return 0;
}

struct tevent_context *compat_event_loop(const struct smbd_server_connection *server)
{
    return server->ev_ctx;
}

struct pthreadpool_tevent *compat_thread_pool(const struct smbd_server_connection *server)
{
    return server->pool;
}

struct loop_hook {
    void (*run)(void *argument);
    void *argument;
    tevent_trace_callback_t sambas_trace;
    void *sambas_argument;
};

static void trace_loop(enum tevent_trace_point point, void *argument)
{
    const struct loop_hook *hook = argument;

    if (point == TEVENT_TRACE_AFTER_LOOP_ONCE)
        hook->run(hook->argument);
    if (hook->sambas_trace)
        hook->sambas_trace(point, hook->sambas_argument);
}

void compat_after_each_iteration(const struct smbd_server_connection *server, void (*hook)(void *argument),
                                 void *argument)
{
    static struct loop_hook installed;

    installed = (struct loop_hook){.run = hook, .argument = argument};
    tevent_get_trace_callback(server->ev_ctx, &installed.sambas_trace, &installed.sambas_argument);
    tevent_set_trace_callback(server->ev_ctx, trace_loop, &installed);
}

/* ---- Handles ---- */

files_struct *compat_first_handle(struct smbd_server_connection *server, struct file_id file)
{
    return file_find_di_first(server, file, true);
}

files_struct *compat_next_handle(files_struct *fsp)
{
    return file_find_di_next(fsp, true);
}

files_struct *compat_find_handle(struct smbd_server_connection *server,
                                 files_struct *(*matches)(files_struct *fsp, void *argument), void *argument)
{
    return files_forall(server, matches, argument);
}

bool compat_is_fully_open(const files_struct *fsp)
{
    return fsp->fsp_flags.is_fsa;
}

bool compat_is_closing(const files_struct *fsp)
{
    return fsp->fsp_flags.closing;
}

bool compat_is_automatic_close_time(const files_struct *fsp)
{
    return !SAMBA_4_25 && fsp->fsp_flags.closing && !fsp->fsp_flags.write_time_forced;
}

void compat_begin_close(files_struct *fsp)
{
    fsp->fsp_flags.closing = true;
    /* A request that is cancelled leaves the array, and another takes its place. */
    for (unsigned i = 0; i < fsp->num_aio_requests;) {
        if (!tevent_req_cancel(fsp->aio_requests[i]))
            i++;
    }
    if (fsp->op)
        fsp->op->global->durable = false;
}

bool compat_is_persistent(const struct smbXsrv_open *open)
{
#if SAMBA_4_25
    return open && open->global->persistent;
#else
    (void)open;
    return false;
#endif
}

uint64_t compat_handle_id(const files_struct *fsp)
{
    return fsp->op->global->open_persistent_id;
}

bool compat_is_idle(const files_struct *fsp)
{
    return fsp->num_aio_requests == 0 && !fsp->stream_fsp;
}

void compat_close(files_struct **fsp)
{
    assert(compat_is_idle(*fsp));
    close_file_free(NULL, fsp, NORMAL_CLOSE);
}

void compat_close_failed_create(struct smb_request *request, files_struct **fsp)
{
    close_file_free(request, fsp, ERROR_CLOSE);
}

void compat_rename_path_reference(struct smb_filename *path)
{
    fsp_set_smb_fname(path->fsp, path);
}

void compat_drop_path_reference(struct smb_filename *path)
{
    fd_close(path->fsp);
    file_free(NULL, path->fsp);
    SET_STAT_INVALID(path->st);
}

bool compat_become_user_of(files_struct *fsp)
{
    return change_to_user_and_service_by_fsp(fsp);
}

/* ---- Leases and oplocks ---- */

uint32_t compat_caching(files_struct *fsp)
{
    return fsp_lease_type(fsp);
}

files_struct *compat_find_lease_holder(const connection_struct *connection, const struct smb2_lease *lease)
{
    return file_find_one_fsp_from_lease_key(connection->sconn, &lease->lease_key);
}

static void reduce_lease(files_struct *fsp, uint32_t allowed)
{
    struct share_mode_lock *record = get_existing_share_mode_lock(talloc_tos(), fsp->file_id);
    const struct smb2_lease *lease = &fsp->lease->lease;
    /* The grant has moved the epoch on; if nothing is left of it, the client has seen no change. */
    uint16_t epoch = (uint16_t)(lease->lease_epoch - (!allowed && lease->lease_version == 2));

    if (!record ||
        !NT_STATUS_IS_OK(leases_db_set(fsp_client_guid(fsp), &lease->lease_key, lease->lease_state & allowed,
                                       false, 0, 0, lease->lease_version, epoch)))
        exit_server_cleanly("a lease could not be taken back");
    fsp_lease_update(fsp);
    share_mode_wakeup_waiters(fsp->file_id);
    talloc_free(record);
}

void compat_reduce_caching(files_struct *fsp, uint32_t allowed)
{
    if (fsp->oplock_type == LEASE_OPLOCK)
        reduce_lease(fsp, allowed);
    else if (allowed)
        downgrade_oplock(fsp);
    else
        remove_oplock(fsp);
}

void compat_send_break(struct smbd_server_connection *server, files_struct *fsp, uint32_t allowed)
{
    struct share_mode_entry holder = {.pid = server->client->global->server_id,
                                      .share_file_id = fh_get_gen_id(fsp->fh)};

    /* An oplock can be broken only to level II, or to none. */
    if (fsp->oplock_type != LEASE_OPLOCK)
        allowed &= SMB2_LEASE_READ;
    send_break_message(server->msg_ctx, &fsp->file_id, &holder, (uint16_t)allowed);
}

void compat_break_for_write(files_struct *fsp)
{
    contend_level2_oplocks_begin(fsp, LEVEL2_CONTEND_WRITE);
}

/* ---- Byte-range locks ---- */

bool compat_set_lock_lookups(const connection_struct *connection, bool wanted)
{
    /* lp_do_parameter would search for the name twice in each open. */
    static struct parm_struct *parameter;

    if (!parameter)
        parameter = lpcfg_parm_struct(NULL, "locking");

    bool *locking = lp_parm_ptr(lp_servicebynum(SNUM(connection)), parameter);
    bool before = *locking;

    *locking = wanted;
    return before;
}

bool compat_plainly_unlocked(const files_struct *fsp)
{
    size_t handles;

    return !fsp->brlock_rec && fsp->current_lock_count == 0 &&
           NT_STATUS_IS_OK(share_mode_count_entries(fsp->file_id, &handles)) && handles == 1;
}

bool compat_locks_exist(files_struct *fsp)
{
    if (compat_plainly_unlocked(fsp))
        return false;
    struct byte_range_lock *record = brl_get_locks_readonly(fsp);
    return !record || brl_num_locks(record) > 0;
}

int compat_locks_on_file(files_struct *fsp, const struct lock_struct **locks)
{
    struct byte_range_lock *record = brl_get_locks_readonly(fsp);
    struct {
        files_struct *fsp;
        TALLOC_CTX *request_context;
        const struct GUID *request_guid;
        unsigned count;
        bool modified;
        struct lock_struct *locks;
        struct db_record *record;
    } copy;

    if (!record || talloc_get_size(record) != sizeof copy)
        return -EIO;
    memcpy(&copy, record, sizeof copy);
    *locks = copy.locks;
    return copy.count == brl_num_locks(record) ? (int)copy.count : -EIO;
}

#if SAMBA_4_25
struct holder_search {
    uint64_t open_id;
    struct share_mode_entry found;
};

static bool find_holder(struct share_mode_entry *entry, bool *modified, void *context)
{
    struct holder_search *search = context;

    (void)modified;
    if (entry->share_file_id == search->open_id)
        search->found = *entry;
    return entry->share_file_id == search->open_id;
}

/* Asks the share modes: the table of opens comes before that of locks in Samba's lock order. */
static bool is_of_absent_stranger(files_struct *fsp, const struct lock_struct *lock)
{
    struct holder_search search = {.open_id = lock->context.smblctx};

    if (serverid_exists(&lock->context.pid))
        return false;
    struct share_mode_lock *modes = fetch_share_mode_unlocked(talloc_tos(), fsp->file_id);
    bool searched = modes && share_mode_forall_entries(modes, find_holder, &search);

    talloc_free(modes);
    if (!searched)
        return true;
    if (search.found.share_file_id != search.open_id ||
        GUID_equal(&search.found.client_guid, fsp_client_guid(fsp)))
        return false;
    scavenger_schedule_disconnected(fsp->conn->sconn->msg_ctx, search.open_id, &fsp->file_id,
                                    search.found.name_hash);
    return true;
}

bool compat_meets_absent_holder(files_struct *fsp, const struct lock_struct *wanted)
{
    const struct lock_struct *locks;
    int count = lp_continuous_availability(SNUM(fsp->conn)) ? compat_locks_on_file(fsp, &locks) : 0;

    for (int i = 0; i < count; i++) {
        const struct lock_struct *lock = &locks[i];

        if (lock->persistent && (lock->lock_type == WRITE_LOCK || wanted->lock_type == WRITE_LOCK) &&
            byte_range_overlap(lock->start, lock->size, wanted->start, wanted->size) &&
            is_of_absent_stranger(fsp, lock))
            return true;
    }
    return false;
}
#else
bool compat_meets_absent_holder(files_struct *fsp, const struct lock_struct *wanted)
{
    (void)fsp, (void)wanted;
    return false;
}
#endif

bool compat_range_is_unlocked(files_struct *fsp, off_t offset, off_t size, enum brl_type use)
{
    struct lock_struct range;

    init_strict_lock_struct(fsp, compat_handle_id(fsp), (br_off)offset, (br_off)size, use,
#if !SAMBA_4_25
                            lp_posix_cifsu_locktype(fsp),
#endif
                            &range);
    return SMB_VFS_STRICT_LOCK_CHECK(fsp->conn, fsp, &range);
}

void compat_poll_for_lock(struct lock_struct *refused)
{
    refused->context.smblctx = UINT64_MAX;
}

/* ---- Change notification ---- */

bool compat_notify_filters(const files_struct *fsp, struct compat_notify_filters *filters)
{
    if (!fsp->notify)
        return false;
    memcpy(filters, fsp->notify, sizeof *filters);
    return true;
}

void compat_notify_without_names(files_struct *fsp)
{
    memset((char *)fsp->notify + sizeof(struct compat_notify_filters), 0, sizeof(uint32_t));
}

void compat_notify(files_struct *fsp, uint32_t action, const char *path)
{
    struct notify_event change = {.action = action, .path = path};

    notify_callback(fsp->conn->sconn, fsp, timespec_current(), &change);
}
