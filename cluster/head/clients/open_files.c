/* The files that each client has open. */
#include "head/clients/client.h"

#include <errno.h>
#include <stdlib.h>

#include "base/memory.h"

struct opening *opening_find(struct client *client, struct mount *mount, const wire_handle *handle)
{
    const struct file *file = file_find(mount, handle);

    return file ? TABLE_FIND(&client->openings, struct opening, file->cached.tag, 0) : NULL;
}

/* Knowing the file is enough: the server keeps it for as long as this head does. */
int opening_add(struct client *client, struct mount *mount, const wire_handle *handle)
{
    struct file *file;
    int error = file_acquire(mount, handle, &(wire_need){.bits = TOKEN_STAT}, &file);

    if (error)
        return error;
    struct opening *opening = opening_find(client, mount, handle);
    if (!opening) {
        opening = memory_new(sizeof *opening);
        opening->client = client;
        opening->file = file;
        table_add(&client->openings, &opening->entry, file->cached.tag, 0);
        file_reference(file);
        file->opens++;
    }
    opening->count++;
    file_release(file);
    return 0;
}

static void opening_end(struct opening *opening)
{
    lease_lower(opening, LEASE_NONE);
    table_remove(&opening->client->openings, &opening->entry);
    opening->file->opens--;
    file_unreference(opening->file);
    free(opening);
}

int opening_drop(struct client *client, struct mount *mount, const wire_handle *handle)
{
    struct opening *opening = opening_find(client, mount, handle);

    if (!opening)
        return -EBADF;
    if (--opening->count == 0)
        opening_end(opening);
    return 0;
}

void openings_end(struct client *client)
{
    table_for_each (struct opening, opening, &client->openings)
        opening_end(opening);
    table_fini(&client->openings);
}
