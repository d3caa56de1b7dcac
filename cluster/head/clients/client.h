/* A session of liblernas, as its head knows it. */
#pragma once

#include "head/mount/mount.h"

struct client {
    struct list_link link;
    struct head *head;
    uint64_t id;
    uint64_t address; /* a hash of the service address that it serves NFS on, or 0 */
    bool serves_smb;
    struct table open_files; /* by the file's tag */
    struct table watches;    /* by share and inode */
    bool listens;            /* it has asked for events; else none is kept */
    wire_reply events;
    struct condition event_posted;
};

struct clients {
    struct list all;
};

#define clients_for_each(client, head) list_for_each (struct client, client, &(head)->clients->all, link)
