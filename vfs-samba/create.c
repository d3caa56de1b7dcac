/* An SMB CREATE, which is any open, as a whole. The operations that Samba calls on the way are told too
 * little of it, so this notes the rest in the share. */
#include "admission.h"
#include "change_notify.h"
#include "compat.h"
#include "counting.h"
#include "leases.h"
#include "operations.h"
#include "paths.h"

static bool replace_last_name(struct smb_filename *path, const char *name)
{
    char *replaced =
        talloc_asprintf(path, "%.*s%s", (int)(path_last_name(path) - path->base_name), path->base_name, name);

    if (replaced)
        path->base_name = replaced;
    return replaced;
}

/* A name that ends in a dot or a space can be typed as it is stored. Samba must know the file by the name
 * that a listing shows, since it makes the short name from that. */
static void take_shown_name(struct smb_filename *path)
{
    const char *typed = path_last_name(path);
    char stored[LERNAS_LONG_NAME_MAX + 1];
    char shown[SHOWN_NAME_MAX + 1];

    /* A wildcard must stay, for Samba to refuse it later. And a name that belongs to an open handle must
     * not be replaced. */
    if (path->stream_name || ms_has_wild(typed) || (path->fsp && path->fsp->fsp_name == path) ||
        spelling_store(typed, strlen(typed), stored) < 0)
        return;
    spelling_show(stored, shown);
    if (strcmp(shown, typed) != 0 && replace_last_name(path, shown) && path->fsp)
        compat_rename_path_reference(path);
}

/* The core takes "ä" and "a" with a diaeresis, or "ß" and "ss", for one name, so that Macs and Windows find
 * each other's files. Windows can have both, though, and a copy of its directory must not lose one. So a
 * client that insists on a new file gets one, under the name that it gave. */
static bool restore_typed_name(struct share *share, struct smb_filename *path)
{
    const char *typed = path_typed_name(share, path->st.st_ex_ino);

    if (!typed || !path->fsp || path->stream_name || !replace_last_name(path, typed))
        return false;
    compat_drop_path_reference(path);
    return true;
}

static NTSTATUS create_file(vfs_handle_struct *vfs, struct smb_request *request, files_struct *directory,
                            struct smb_filename *path, uint32_t rights, uint32_t shared, uint32_t disposition,
                            uint32_t options, uint32_t attributes, uint32_t oplock,
                            const struct smb2_lease *lease, uint64_t allocation, uint32_t private_flags,
                            struct security_descriptor *descriptor, struct ea_list *xattrs,
                            files_struct **result, int *action, const struct smb2_create_blobs *contexts_in,
                            struct smb2_create_blobs *contexts_out)
{
    struct share *share = share_of(vfs);
    struct create_state outer = share->create;
    files_struct *holder = lease ? compat_find_lease_holder(vfs->conn, lease) : NULL;
    uint32_t held = holder ? compat_caching(holder) : 0;

    share->create = (struct create_state){
        .denied = (shared & FILE_SHARE_READ ? 0 : LERNAS_OPEN_READ) |
                  (shared & FILE_SHARE_WRITE ? 0 : LERNAS_OPEN_WRITE),
        .caches = lease && (lease->lease_state | held),
        .of_stream = is_named_stream(path),
        .overwrites = disposition == FILE_SUPERSEDE || disposition == FILE_OVERWRITE ||
                      disposition == FILE_OVERWRITE_IF,
        .exact_name = disposition == FILE_CREATE && restore_typed_name(share, path),
    };
    /* Without a request, it is a step of another open. */
    int admitted = admission_apply(share, request ? options & FILE_OPEN_FOR_BACKUP_INTENT : outer.backs_up);

    if (admitted < 0) {
        share->create = outer;
        return as_status(admitted);
    }
    /* Samba would only pass it on to its streams module, which in 4.22 refuses such an open. */
    options &= ~(uint32_t)FILE_OPEN_FOR_BACKUP_INTENT;
    take_shown_name(path);
    const struct open_file *parent = directory ? file_of(vfs, directory) : NULL;
    struct activity_request counted = counting_begin(share, parent ? &parent->known.handle : &share->root);
    /* Samba's open looks for locks only to refuse a lease, and leases_confirm does that more cheaply.
     * Samba must still look for a stream, which leases_confirm skips, and for an existing lease, whose
     * epoch would have moved by then. */
    bool consulted = compat_set_lock_lookups(share->connection,
                                             oplock != NO_OPLOCK && (holder || share->create.of_stream));
    NTSTATUS status = SMB_VFS_NEXT_CREATE_FILE(vfs, request, directory, path, rights, shared, disposition,
                                               options, attributes, oplock, lease, allocation, private_flags,
                                               descriptor, xattrs, result, action, contexts_in, contexts_out);
    compat_set_lock_lookups(share->connection, consulted);
    struct open_file *base = NT_STATUS_IS_OK(status) ? file_base(vfs, *result) : NULL;
    if (base) {
        base->backs_up |= share->create.backs_up;
        counted.file = base->known.handle;
    }
    if (request)
        counting_end(share, &counted);
    if (request && NT_STATUS_EQUAL(status, NT_STATUS_ACCESS_DENIED))
        lernas_note_refusal(share->session, &share->root, path->base_name);
    share->create = outer;
    struct open_file *file = request && NT_STATUS_IS_OK(status) ? file_unless_stream(vfs, *result) : NULL;
    if (file && !(*result)->fsp_flags.is_directory) {
        leases_confirm(share, *result, file, held);
    } else if (file && change_notify_add_handle(vfs, *result) < 0) {
        compat_close_failed_create(request, result);
        return NT_STATUS_NO_MEMORY;
    }
    return status;
}

void create_operations(struct vfs_fn_pointers *table)
{
    table->create_file_fn = create_file;
}
