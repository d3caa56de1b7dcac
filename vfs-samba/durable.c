/* Durable handles, which outlive their connection and with it their smbd.
 *
 * Samba keeps the handle's share mode, locks and lease among SMB clients meanwhile. What the core held for it
 * ends with the process, so it goes into the handle's cookie and is claimed again. The client gets its handle
 * back only if the core grants all of it, and Samba then finds that the file has not changed. persistent.h
 * has the handles that also outlive their head.
 */
#include "admission.h"
#include "change_notify.h"
#include "compat.h"
#include "locks.h"
#include "operations.h"
#include "persistent.h"

/* A cookie is Samba's own, then the locks, then this. */
struct trailer {
    uint32_t denied;
    uint32_t lock_count;
};

static NTSTATUS make_cookie(vfs_handle_struct *vfs, files_struct *fsp, TALLOC_CTX *context, DATA_BLOB *cookie)
{
    NTSTATUS status = SMB_VFS_NEXT_DURABLE_COOKIE(vfs, fsp, context, cookie);

    if (NT_STATUS_IS_OK(status) && compat_is_persistent(fsp->op) &&
        !persistent_pack(context, cookie, file_of(vfs, fsp), 0))
        return NT_STATUS_NO_MEMORY;
    return status;
}

static NTSTATUS detach(vfs_handle_struct *vfs, files_struct *fsp, DATA_BLOB old_cookie, TALLOC_CTX *context,
                       DATA_BLOB *cookie)
{
    struct open_file *file = file_of(vfs, fsp);

    if (!persistent_unpack(&old_cookie, &(struct create_state){0}))
        return NT_STATUS_INVALID_PARAMETER;
    uint64_t change = file_refresh(share_of(vfs), file) == 0 ? file->known.change : 0;

    file->detaching = true;
    NTSTATUS status = SMB_VFS_NEXT_DURABLE_DISCONNECT(vfs, fsp, old_cookie, context, cookie);

    /* Otherwise Samba closes it for good. */
    file->detaching = NT_STATUS_IS_OK(status);
    return file->detaching && !persistent_pack(context, cookie, file, change) ? NT_STATUS_NO_MEMORY : status;
}

static NTSTATUS disconnect(vfs_handle_struct *vfs, files_struct *fsp, const DATA_BLOB old_cookie,
                           TALLOC_CTX *context, DATA_BLOB *cookie)
{
    const struct open_file *file = file_of(vfs, fsp);

    if (!file)
        return NT_STATUS_NOT_SUPPORTED;
    if (compat_is_persistent(fsp->op))
        return detach(vfs, fsp, old_cookie, context, cookie);
    /* The client will not send its writes again, and Samba is about to note how many blocks the file has. */
    NTSTATUS status =
        as_status(file->unsynced ? lernas_sync(share_of(vfs)->session, &file->known.handle) : 0);
    if (!NT_STATUS_IS_OK(status))
        return status;

    struct trailer trailer = {file->denied, file->lock_count};
    DATA_BLOB ours = data_blob_talloc(context, file->locks, file->lock_count * sizeof *file->locks);
    if ((file->lock_count > 0 && !ours.data) || !data_blob_append(context, &ours, &trailer, sizeof trailer))
        return NT_STATUS_NO_MEMORY;
    status = SMB_VFS_NEXT_DURABLE_DISCONNECT(vfs, fsp, old_cookie, context, cookie);
    if (NT_STATUS_IS_OK(status) && !data_blob_append(context, cookie, ours.data, ours.length))
        status = NT_STATUS_NO_MEMORY;
    data_blob_free(&ours);
    return status;
}

/* Takes our part off the end of `cookie`. That of a handle whose smbd died has none. */
static bool unpack(DATA_BLOB *cookie, struct create_state *create)
{
    struct trailer trailer;

    if (cookie->length < sizeof trailer)
        return false;
    cookie->length -= sizeof trailer;
    memcpy(&trailer, cookie->data + cookie->length, sizeof trailer);
    size_t lock_bytes = trailer.lock_count * sizeof *create->locks;
    if (cookie->length < lock_bytes)
        return false;
    cookie->length -= lock_bytes;
    *create =
        (struct create_state){.denied = trailer.denied,
                              .reconnecting = true,
                              .locks = talloc_memdup(talloc_tos(), cookie->data + cookie->length, lock_bytes),
                              .lock_count = trailer.lock_count};
    return create->locks != NULL;
}

/* Samba has given the handle back, so it is too late to fail. */
static void resume_persistent(vfs_handle_struct *vfs, files_struct *fsp, TALLOC_CTX *context,
                              DATA_BLOB *cookie)
{
    struct open_file *file = file_of(vfs, fsp);

    file->detaching = false;
    persistent_pack(context, cookie, file, 0);
    if (fsp->fsp_flags.is_directory)
        change_notify_add_handle(vfs, fsp);
    else
        persistent_resume_lease(share_of(vfs), fsp, file);
}

static NTSTATUS reconnect(vfs_handle_struct *vfs, struct smb_request *request, struct smbXsrv_open *open,
                          const DATA_BLOB old_cookie AND_LEASE, TALLOC_CTX *context, files_struct **result,
                          DATA_BLOB *cookie)
{
    struct share *share = share_of(vfs);
    DATA_BLOB sambas = old_cookie;
    NTSTATUS status = NT_STATUS_OBJECT_NAME_NOT_FOUND;
    bool persistent = compat_is_persistent(open);

    if (persistent ? persistent_unpack(&sambas, &share->create) && admission_apply(share, false) == 0
                   : unpack(&sambas, &share->create))
        status = compat_reconnect_next(vfs, request, open, sambas PASSING_LEASE, context, result, cookie);
    if (persistent && NT_STATUS_IS_OK(status))
        resume_persistent(vfs, *result, context, cookie);
    talloc_free(share->create.locks);
    share->create = (struct create_state){0};
    return status;
}

void durable_operations(struct vfs_fn_pointers *table)
{
    table->durable_cookie_fn = make_cookie;
    table->durable_disconnect_fn = disconnect;
    table->durable_reconnect_fn = reconnect;
}
