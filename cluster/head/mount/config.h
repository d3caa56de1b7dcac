/* What a head is given at its start, and what it counts. */
#pragma once

#include "membership/ledger.h"
#include "membership/members.h"
#include "rpc/channel.h"
#include "shm/shared_cache.h"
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
    struct admission *admissions; /* sorted; they are copied, and need last only for that call */
    size_t admission_count;
    uint64_t disk_timeout_ns;    /* how long it waits for disks that no head can use */
    char peer_cache_network[64]; /* on which heads read each other's caches; empty: they do not */
    bool drained;
    bool trace;
};

struct head_setup {
    struct incarnation self;
    uint8_t key[CLUSTER_KEY_BYTES];
    struct group *group;
    struct ledger_store *ledger_store; /* for the disk tables */
    void *cache_memory;                /* zeroed, but for its shm_header */
    uint64_t node_bytes;   /* if not 0, what a filesystem's tree nodes get, in place of the arbiter's share */
    uint64_t totals_bytes; /* likewise for its directory totals */
    bool eager;            /* as in mds_setup */
    /* If set, it is asked before this head opens a filesystem as its server, and may wait. */
    int (*take_ownership)(void *context, const struct volume *volume, char reason[REASON_MAX]);
    void *ownership_context;
};

struct head_counters {
    uint64_t data_bytes_read;
    uint64_t data_bytes_written;
    uint64_t log_entries; /* that have become stable */
    uint64_t log_groups;  /* in which they were written */
    struct traffic peers;
    uint64_t metadata_calls;
    uint64_t metadata_ns; /* that they took together */
};
