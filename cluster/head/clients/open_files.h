/* The files that each client has open. */
#pragma once

#include "head/clients/client.h"

int open_file_add(struct client *client, struct mount *mount, const wire_handle *handle);
int open_file_drop(struct client *client, struct mount *mount, const wire_handle *handle);
/* Gives the lease that is granted, which may be less. The client must have the file open. */
int open_file_set_lease(struct client *client, struct mount *mount, const wire_handle *handle,
                        wire_lease wanted, uint64_t *granted);
void open_files_end(struct client *client);
