#include "head/clients/open_files.h"

#include <errno.h>
#include <stdlib.h>

#include "base/memory.h"
#include "head/cache/file.h"
#include "head/clients/client.h"
#include "head/clients/leases.h"
#include "head/mount/mount.h"
#include "head/tokens/tokens.h"

struct open_file *open_file_find(struct client *client, struct mount *mount, const wire_handle *handle)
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
        table_add(&client->open_files, &open_file->entry, file->cached.tag, 0);
        file_reference(file);
        file->opens++;
    }
    open_file->count++;
    file_release(file);
    return 0;
}

static void open_file_end(struct open_file *open_file)
{
    lease_lower(open_file, LEASE_NONE);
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
