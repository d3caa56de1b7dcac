/* The files that each client has open. */
#pragma once

#include "head/cache/file.h"
#include "head/clients/client.h"

struct open_file {
    struct table_entry entry;
    struct client *client;
    struct file *file;
    unsigned count;
    struct list_link leased; /* among its file's, unless the lease is LEASE_NONE */
    wire_lease lease;
    wire_lease asked; /* the lowest that the client has been asked for */
    uint64_t asked_at;
};

int open_file_add(struct client *client, struct mount *mount, const wire_handle *handle);
int open_file_drop(struct client *client, struct mount *mount, const wire_handle *handle);
struct open_file *open_file_find(struct client *client, struct mount *mount, const wire_handle *handle);
void open_files_end(struct client *client);
