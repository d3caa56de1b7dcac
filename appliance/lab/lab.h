/* A lab: a whole cluster on one machine, kept in one directory.
 *
 *   lab.json        its shape and passwords
 *   disks/diskN     sparse files that every head sees
 *   HEAD/           that head's own disk: its state, its logs, and Samba's and corosync's files
 *
 * What runs is never written down. It is found in the kernel, under names made from the directory's path, so
 * several labs can run at once and none can be confused by a crash or a reboot.
 */
#pragma once

#include <netinet/in.h>

#include "appliance/config/refusal.h"
#include "appliance/config/rows.h"

#define LAB_DEFAULT_DIRECTORY "/var/lib/lernas-lab"
#define LAB_NETWORK "198.18.0.0/15"
#define LAB_PREFIX "/15"

enum { LAB_SITES_MAX = 8 }; /* on one network */

struct lab {
    char *directory;
    char name[16]; /* short enough for an interface */
    char switch_netns[32];
    char client_netns[32];
    json_t *plan; /* lab.json, or NULL if there is no lab */
    int lock;     /* the directory, while it is locked; else -1 */
    struct refusal refusal;
};

struct lab_head {
    unsigned number;
    char name[16];
    char address[INET_ADDRSTRLEN];
    char vip[INET_ADDRSTRLEN];
};

#define lab_refuse(lab, ...) refuse(&(lab)->refusal, NULL, __VA_ARGS__)

/* Finds the lab that $LERNAS_LAB names. With `create`, the directory is made if it is missing. */
bool lab_open(struct lab *lab, bool create);
bool lab_open_at(struct lab *lab, const char *directory, bool create);
void lab_close(struct lab *lab);

/* Keeps other commands that start or stop this lab waiting, until it is closed. It rereads the plan. */
bool lab_lock(struct lab *lab);

bool lab_save(struct lab *lab);

/* Removes all that the lab put in its directory, and nothing else. */
bool lab_erase(struct lab *lab);

/* The name of anything in the directory that a new lab would take for its own, or NULL. */
const char *lab_stranger(const struct lab *lab);

unsigned lab_head_count(const struct lab *lab);

/* The third part of its addresses: 0, unless it stands beside another lab. */
unsigned lab_site(const struct lab *lab);

/* Heads are numbered from 1. */
struct lab_head lab_head(const struct lab *lab, unsigned number);
bool lab_find_head(struct lab *lab, const char *name, struct lab_head *head);

/* The paths of the disks. */
json_t *lab_disks(const struct lab *lab);
