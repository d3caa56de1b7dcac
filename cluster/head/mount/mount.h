/* A head, and its state for one filesystem: a mount.
 *
 * Any module may read the plain fields. The last group in each struct points to the modules' state, and each
 * of those is opaque to all but its module. head.c makes them all, and they last as long as the process.
 */
#pragma once

#include "base/sync.h"
#include "base/table.h"
#include "common/recent_deeds.h"
#include "head/mount/config.h"
#include "membership/disk_tables.h"
#include "membership/polls.h"
#include "rpc/local.h"
#include "rpc/session.h"
#include "volume/by_products.h"

struct head {
    struct head_setup setup;
    struct head_config config;
    struct members *members;
    struct disk_tables *disk_tables;
    struct polls *polls;
    struct mount *mounts[FILESYSTEM_MAX];
    unsigned mount_count;
    struct head_counters counters;
    struct by_products by_products;
    struct wait_group calls; /* of clients */
    struct recent_deeds recent_deeds;
    bool was_quorate;
    bool stopping;
    bool flushed;             /* it is stopping, and its last flush is done: it needs no quorum now */
    struct condition changed; /* the membership, the configuration, or a mount's phase or server */

    struct cache *cache;
    struct arbiter *arbiter;
    struct readahead *readahead;
    struct peer_caches *peer_caches;
    struct peer_reads *peer_reads;
    struct token_budget *token_budget;
    struct clients *clients;
};

struct mount {
    struct head *head;
    struct cache *cache; /* the head's */
    struct filesystem_config config;
    unsigned index;
    char role[ROLE_NAME_MAX + 1];
    char problem[REASON_MAX];
    struct volume *volume; /* NULL until one of its disks is found */
    wire_usage usage;      /* as last heard */

    /* The stages of its life, in their order. */
    bool ready;   /* its disk table is the ledger's, and every current disk has answered */
    bool leaving; /* all is flushed, and only the goodbye is still to be sent */
    bool left;    /* the server has been told, and the role is to be handed on */
    bool ended;   /* the role is gone, so the disks are needed no more */

    struct uplink *uplink;
    struct disk_monitor *disk_monitor;
    struct allocator *allocator;
    struct quota_reservations *quota_reservations;
    struct block_maps *block_maps;
    struct group_cache *groups;
    struct dirty_files *dirty_files;
    struct tokens *tokens;
    struct head_log *log;
    struct snapshot_barrier *snapshot_barrier;
    struct head_locks *locks;
    struct head_tasks *tasks;
    struct role_manager *role_manager;
    unsigned notes_on_their_way;
};

struct mount *head_find_mount(const struct head *head, uint64_t filesystem);

/* What the status says is wrong. An empty one is none. */
void mount_set_problem(struct mount *mount, const char *problem);
