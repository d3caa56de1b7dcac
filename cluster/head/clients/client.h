/* A session of liblernas, as its head knows it. */
#pragma once

#include "head/cache/file.h"

struct client {
    struct list_link link;
    struct head *head;
    uint64_t id;
    uint64_t address;
    bool serves_smb;
    struct table open_files; /* by the file's tag */
    struct table watches;    /* by share and inode */
    bool listens;            /* it has asked for events; else none is kept */
    wire_reply events;
    struct condition event_posted;
};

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

/* ---- openings.c ---- */

int open_file_add(struct client *client, struct mount *mount, const wire_handle *handle);
int open_file_drop(struct client *client, struct mount *mount, const wire_handle *handle);
struct open_file *open_file_find(struct client *client, struct mount *mount, const wire_handle *handle);
void open_files_end(struct client *client);

/* ---- leases.c: what SMB clients cache. A lease rests on its head's tokens, so the server need not know of
 * it.
 *
 * K1. A read lease needs the read token for the whole file; a write lease the write token, and TOKEN_MODIFY.
 * K2. A recall for a foreign client is deferred until the leases that it ends have been given up. Any other
 *     ends them at once, and their clients hear of it afterwards: Samba has settled that among its own.
 * K3. A foreign client of this head waits for them before its call, and again before its answer.
 * ---- */

/* Gives the lease that is granted, which may be less. The client must have the file open. */
int lease_set(struct client *client, struct mount *mount, const wire_handle *handle, wire_lease wanted,
              uint64_t *granted);
void lease_lower(struct open_file *open_file, wire_lease level);
/* K2. False if the recall is to be deferred. */
bool leases_allow_recall(struct file *file, const wire_recall *recall);
/* K3. */
void leases_yield(struct mount *mount, const wire_handle *handle, wire_lease allowed);
/* Breaks the leases of every head. */
int leases_break_all(struct mount *mount, const wire_handle *handle, wire_lease allowed);

/* ---- locks.c: this head's own locks, kept for its next hello ---- */

int locks_call(struct client *client, struct mount *mount, const wire_handle *file, wire_lock lock,
               wire_reply *reply);
/* A CALL_CREATE with a share mode. */
int locks_create(struct client *client, struct mount *mount, const wire_call *call, wire_reply *reply);
/* It does not wait. This head's later calls come after it. */
void locks_end_share_mode(struct client *client, struct mount *mount, const wire_handle *file,
                          uint64_t owner);
void locks_end_client(struct client *client, struct mount *mount);
void locks_broken(struct mount *mount, const wire_held_lock *broken);
void locks_report(const struct mount *mount, wire_hello *hello);

/* ---- events.c ---- */

/* Copies the path. */
void event_post(struct client *client, wire_event event);
int events_await(struct client *client, wire_reply *reply);

int watch_set(struct client *client, struct mount *mount, const wire_handle *directory, wire_watch scope);
void watches_end(struct client *client);
void watches_hear(struct mount *mount, const wire_notice *notice);
/* Notices may have been lost with a connection. */
void watches_server_changed(struct mount *mount);
void watches_report(const struct mount *mount, wire_hello *hello);
