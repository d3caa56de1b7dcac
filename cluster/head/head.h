/* One head: it serves every filesystem to its local clients, and is the metadata server of those whose role
 * falls to it. Everything but the configuration comes through the platform and the group, so it also runs
 * simulated. */
#pragma once

#include "head/arbiter.h"
#include "head/mount/config.h"
#include "head/uplink/phase.h"
#include "membership/head_set.h"
#include "rpc/local.h"
#include "shm/staging.h"

struct filesystem_status {
    const struct filesystem_config *config;
    const struct volume *volume; /* NULL until one of its disks is found */
    head_set slow_heads;
    struct head_id server;
    struct head_id shadow;     /* or nobody */
    uint64_t shadow_nodes;     /* that this head has cached as the shadow */
    uint64_t reads_under_lock; /* of nodes, by the server if it runs here */
    enum phase phase;
    bool in_outage;             /* clients wait for a disk */
    const uint8_t *dispensable; /* a bit for each disk that would end that, if it were declared lost */
    const char *problem;        /* or NULL */
    wire_usage usage;           /* as last heard */
};

struct head;
struct client;

/* The shape of a cache of about so many bytes. */
struct shm_header head_plan_cache(uint64_t bytes);

int head_start(const struct head_setup *setup, const struct head_config *config, struct head **head);
void head_configure(struct head *head, const struct head_config *config);

/* Refuses new calls, flushes, hands its roles on, and withdraws. */
void head_stop(struct head *head);

const struct members *head_members(const struct head *head);
const struct head_counters *head_counters(const struct head *head);
const struct peer_caches *head_peer_caches(const struct head *head);
const struct peer_reads *head_peer_reads(const struct head *head);
/* Indexed by `enum pool_kind`. */
const struct pool *head_memory_pools(const struct head *head);
/* Whether it has found its record of the disk tables damaged, and has taken a good one. */
bool head_disk_tables_repaired(const struct head *head);

/* No request reaches the metadata server during an outage. So the one that gives a disk up is announced. */
void head_declare_disk_lost(struct head *head, uint64_t filesystem, unsigned disk);

/* False past the last filesystem. */
bool head_filesystem_status(const struct head *head, unsigned index, struct filesystem_status *status);

/* Asserts the invariants that cost too much to check as it runs. The simulator calls it between events. */
void head_verify(const struct head *head);

struct client *client_new(struct head *head);

/* Closes its files and drops its locks. None of its calls may be in progress. */
void client_end(struct client *client);

/* Serves every kind of call up to LOCAL_RELOCATE. `reply` is zeroed, and the caller frees it. */
void client_call(struct client *client, const wire_local *call, struct staging *staging, wire_reply *reply);
