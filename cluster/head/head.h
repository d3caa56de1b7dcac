/* One head: it serves every filesystem to its local clients, and is the metadata server of those whose role
 * falls to it. Everything but the configuration comes through the platform and the group, so it also runs
 * simulated. */
#pragma once

#include "head/arbiter.h"
#include "membership/head_set.h"
#include "membership/ledger.h"
#include "membership/members.h"
#include "rpc/channel.h"
#include "rpc/local.h"
#include "shm/shared_cache.h"
#include "shm/staging.h"
#include "volume/volume.h"

struct peer_config {
    char name[64]; /* empty: there is no such head */
    char address[64];
};

struct filesystem_config {
    char name[VOLUME_NAME_MAX + 1];
    uint64_t id;
    uint32_t rank; /* this head's place in the preferred order */
};

struct head_config {
    struct peer_config peers[HEAD_MAX + 1];
    struct filesystem_config filesystems[FILESYSTEM_MAX];
    unsigned filesystem_count;
    uint64_t disk_timeout_ns; /* how long it waits for disks that no head can use */
    bool drained;
    bool trace;
};

struct head_setup {
    struct incarnation self;
    uint8_t key[CLUSTER_KEY_BYTES];
    struct group *group;
    struct ledger_store *ledger_store; /* for the rosters */
    void *cache_memory;                /* zeroed, but for its shm_header */
    /* If set, it is asked before this head opens a filesystem as its server, and may wait. */
    int (*claim)(void *context, const struct volume *volume, char reason[REASON_MAX]);
    void *claim_context;
};

/* This head's step in the recovery of a filesystem. Any loss starts it again. */
enum phase {
    PHASE_DETARGET,    /* calls are held, and what only the lost server vouched for is dropped */
    PHASE_ELECT,       /* waiting for membership to name a server */
    PHASE_RECONSTRUCT, /* the server replays its journal, and this head reports what it holds */
    PHASE_RETARGET,    /* held calls have been sent again; waiting for a lease */
    PHASE_SERVING,
};

struct filesystem_status {
    const struct filesystem_config *config;
    const struct volume *volume; /* NULL until one of its disks is found */
    head_set slow_heads;
    struct head_id server;
    enum phase phase;
    bool in_outage;             /* clients wait for a disk */
    const uint8_t *dispensable; /* a bit for each disk that would end that, if it were declared lost */
    const char *problem;        /* or NULL */
    wire_usage usage;           /* as last heard */
};

struct head_counters {
    uint64_t data_bytes_read;
    uint64_t data_bytes_written;
    struct traffic peers;
    uint64_t metadata_calls;
    uint64_t metadata_ns; /* that they took together */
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
const struct arbiter *head_arbiter(const struct head *head);
/* Whether it has found its record of the rosters damaged, and has taken a good one. */
bool head_disk_tables_repaired(const struct head *head);

/* No request reaches the metadata server during an outage. So the one that gives a disk up is announced. */
void head_declare_disk_lost(struct head *head, uint64_t filesystem, unsigned disk);

/* False past the last filesystem. */
bool head_filesystem_status(const struct head *head, unsigned index, struct filesystem_status *status);

struct client *client_new(struct head *head);

/* Closes its files and drops its locks. None of its calls may be in progress. */
void client_end(struct client *client);

/* Serves every kind of call up to LOCAL_RELOCATE. `reply` is zeroed, and the caller frees it. */
void client_call(struct client *client, const wire_local *call, struct staging *staging, wire_reply *reply);
