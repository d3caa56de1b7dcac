/* The VFS module "lernas": Samba's operations, translated onto liblernas. It is the last in `vfs objects`. */
#include "operations.h"
#include "share.h"

/* Samba's default for each of these would act on the head's own files or descriptors. The defaults that
 * remain only call back into the table. */
static void refuse_the_rest(struct vfs_fn_pointers *table)
{
    table->get_quota_fn = vfs_not_implemented_get_quota;
    table->set_quota_fn = vfs_not_implemented_set_quota;
    table->create_dfs_pathat_fn = vfs_not_implemented_create_dfs_pathat;
    table->read_dfs_pathat_fn = vfs_not_implemented_read_dfs_pathat;
    table->sendfile_fn = vfs_not_implemented_sendfile;
    table->recvfile_fn = vfs_not_implemented_recvfile;
    table->lock_fn = vfs_not_implemented_lock;
    table->getlock_fn = vfs_not_implemented_getlock;
    table->linux_setlease_fn = vfs_not_implemented_linux_setlease;
    table->fchflags_fn = vfs_not_implemented_fchflags;
    table->sys_acl_get_fd_fn = vfs_not_implemented_sys_acl_get_fd;
    table->sys_acl_blob_get_fd_fn = vfs_not_implemented_sys_acl_blob_get_fd;
    table->sys_acl_set_fd_fn = vfs_not_implemented_sys_acl_set_fd;
    table->sys_acl_delete_def_fd_fn = vfs_not_implemented_sys_acl_delete_def_fd;
    table->getxattrat_send_fn = vfs_not_implemented_getxattrat_send;
    table->getxattrat_recv_fn = vfs_not_implemented_getxattrat_recv;
    table->get_dos_attributes_send_fn = vfs_not_implemented_get_dos_attributes_send;
    table->get_dos_attributes_recv_fn = vfs_not_implemented_get_dos_attributes_recv;
}

NTSTATUS samba_init_module(TALLOC_CTX *context)
{
    static struct vfs_fn_pointers table;

    (void)context;
    connect_operations(&table);
    share_operations(&table);
    paths_operations(&table);
    create_operations(&table);
    open_operations(&table);
    files_operations(&table);
    names_operations(&table);
    listing_operations(&table);
    attributes_operations(&table);
    acl_operations(&table);
    data_operations(&table);
    copy_operations(&table);
    durable_operations(&table);
    streams_operations(&table);
    snapshots_operations(&table);
    locks_operations(&table);
    refuse_the_rest(&table);
    return smb_register_vfs(SMB_VFS_INTERFACE_VERSION, "lernas", &table);
}
