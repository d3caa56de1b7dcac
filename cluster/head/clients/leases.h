/* SMB leases: what SMB clients cache. One rests on its head's tokens, so the server need not know of it. A
 * client that is not an SMB server is called foreign.
 *
 * LEASE1. A read lease needs the read token for the whole file; a write lease the write token, and
 *         TOKEN_MODIFY.
 * LEASE2. A recall for a foreign client is deferred until the leases that it ends have been given up. Any
 *         other ends them at once, and their clients hear of it afterwards: Samba has broken them itself.
 * LEASE3. A foreign client of this head waits for leases before its call, and again before its answer.
 */
#pragma once

#include "head/clients/open_files.h"

/* Gives the lease that is granted, which may be less. The client must have the file open. */
int lease_set(struct client *client, struct mount *mount, const wire_handle *handle, wire_lease wanted,
              uint64_t *granted);
void lease_lower(struct open_file *open_file, wire_lease level);
/* LEASE2. False if the recall is to be deferred. */
bool leases_allow_recall(struct file *file, const wire_recall *recall);
/* LEASE3. Returns once no client of this head has more than is allowed. */
void leases_yield(struct mount *mount, const wire_handle *handle, wire_lease allowed);
/* Breaks the leases of every head. */
int leases_break_all(struct mount *mount, const wire_handle *handle, wire_lease allowed);
