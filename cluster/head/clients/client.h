/* A session of liblernas, as its head knows it. */
#pragma once

#include "head/mount/mount.h"

struct client {
    struct list_link link;
    struct head *head;
    uint64_t id;
    uint64_t address; /* a hash of the service address that it serves NFS on, or 0 */
    bool serves_smb;
    bool replicates;         /* it is a transfer between clusters, for which nothing makes way */
    struct table open_files; /* by the file's tag */
    struct table watches;    /* by share and inode */
    bool listens;            /* it has asked for events; else none is kept */
    wire_reply events;
    struct condition event_posted;
};

/* All of a head's, oldest first. */
struct clients *clients_new(void);
void clients_add(struct client *client);
void clients_remove(struct client *client);
const struct list *clients_list(const struct head *head);

#define clients_for_each(client, head) list_for_each (struct client, client, clients_list(head), link)
