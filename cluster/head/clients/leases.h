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

#include "head/cache/file.h"
#include "head/clients/client.h"

/* One client's lease on one file. It lies in the open file, and only leases.c uses its fields. */
struct lease {
    struct client *client;
    struct file *file;
    struct list_link link; /* among its file's, unless the level is LEASE_NONE */
    wire_lease level;
    wire_lease asked; /* the lowest that the client has been asked for */
    uint64_t asked_at;
};

/* It begins at LEASE_NONE, and must be lowered to that before it is freed. */
void lease_init(struct lease *lease, struct client *client, struct file *file);
/* What the client may rely on: its level, or less if it has been asked to give that up. */
wire_lease lease_granted(const struct lease *lease);
void lease_lower(struct lease *lease, wire_lease level);

/* The level up to `wanted` that is worth getting tokens for. LEASE_NONE if the lease cannot rise now. */
wire_lease lease_attainable(const struct lease *lease, wire_lease wanted);
/* LEASE1. */
wire_need lease_need(wire_lease level);
/* The caller has acquired the file with `lease_need`. Does nothing if others have come to want it. */
void lease_raise(struct lease *lease, wire_lease level);

/* LEASE2. False if the recall is to be deferred. */
bool leases_allow_recall(struct file *file, const wire_recall *recall);
/* LEASE3. Returns once no client of this head has more than is allowed. */
void leases_yield(struct mount *mount, const wire_handle *handle, wire_lease allowed);
/* Breaks the leases of every head. */
int leases_break_all(struct mount *mount, const wire_handle *handle, wire_lease allowed);
