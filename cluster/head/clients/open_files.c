#include "head/clients/open_files.h"

#include <errno.h>
#include <stdlib.h>

#include "base/memory.h"
#include "head/cache/file.h"
#include "head/clients/client.h"
#include "head/clients/leases.h"
#include "head/mount/mount.h"
#include "head/tokens/tokens.h"

struct open_file {
    struct table_entry entry;
    struct client *client;
    struct file *file;
    unsigned count;
    struct lease lease;
};

static struct open_file *open_file_find(struct client *client, struct mount *mount, const wire_handle *handle)
{
    const struct file *file = file_find(mount, handle);

    return file ? TABLE_FIND(&client->open_files, struct open_file, file->cached.tag, 0) : NULL;
}

/* Knowing the file is enough: the server keeps it for as long as this head does. */
int open_file_add(struct client *client, struct mount *mount, const wire_handle *handle)
{
    struct file *file;
    int error = file_acquire(mount, handle, &(wire_need){.bits = TOKEN_STAT}, &file);

    if (error)
        return error;
    struct open_file *open_file = open_file_find(client, mount, handle);
    if (!open_file) {
        open_file = memory_new(sizeof *open_file);
        open_file->client = client;
        open_file->file = file;
        lease_init(&open_file->lease, client, file);
        table_add(&client->open_files, &open_file->entry, file->cached.tag, 0);
        file_reference(file);
        file->opens++;
    }
    open_file->count++;
    file_release(file);
    return 0;
}

int open_file_set_lease(struct client *client, struct mount *mount, const wire_handle *handle,
                        wire_lease wanted, uint64_t *granted)
{
    struct open_file *open_file = open_file_find(client, mount, handle);
    struct file *file;

    if (!open_file)
        return -EBADF;
    if (!client->serves_smb || wanted > LEASE_WRITE)
        return -EINVAL;
    lease_lower(&open_file->lease, wanted);
    *granted = lease_granted(&open_file->lease);
    wire_lease level = lease_attainable(&open_file->lease, wanted);

    if (level == LEASE_NONE)
        return 0;
    wire_need need = lease_need(level);
    int error = file_acquire(mount, handle, &need, &file);

    if (error)
        return error;
    /* The client may have closed it during the wait. */
    open_file = open_file_find(client, mount, handle);
    if (open_file)
        lease_raise(&open_file->lease, level);
    *granted = open_file ? lease_granted(&open_file->lease) : LEASE_NONE;
    file_release(file);
    return 0;
}

static void open_file_end(struct open_file *open_file)
{
    lease_lower(&open_file->lease, LEASE_NONE);
    table_remove(&open_file->client->open_files, &open_file->entry);
    open_file->file->opens--;
    file_unreference(open_file->file);
    free(open_file);
}

int open_file_drop(struct client *client, struct mount *mount, const wire_handle *handle)
{
    struct open_file *open_file = open_file_find(client, mount, handle);

    if (!open_file)
        return -EBADF;
    if (--open_file->count == 0)
        open_file_end(open_file);
    return 0;
}

void open_files_end(struct client *client)
{
    table_for_each (struct open_file, open_file, &client->open_files)
        open_file_end(open_file);
    table_fini(&client->open_files);
}
