/* A head's state for one filesystem, and its line to the metadata server.
 *
 * U1. A call waits until some server answers it. It is sent again on each new connection.
 *     Only the wait for a token or a lookup can be interrupted, since nothing has changed by then.
 * U2. Answers and recalls take effect in the order of their arrival, before any caller runs.
 * U3. No client is answered outside the lease. Whoever has the lease has not been evicted, so all that it
 * held and was told until then was true.
 */
#pragma once

#include "base/table.h"
#include "head/cache/pages.h"
#include "head/head.h"
#include "head/io/streams.h"
#include "mds/mds.h"
#include "membership/disk_tables.h"
#include "membership/polls.h"

struct head {
    struct head_setup setup;
    struct head_config config;
    struct members *members;
    struct disk_tables *disk_tables;
    struct polls *polls;
    struct cache cache;
    struct arbiter arbiter;
    size_t files_max; /* of all mounts */
    struct streams streams;
    struct mount *mounts[FILESYSTEM_MAX];
    unsigned mount_count;
    struct head_counters counters;
    struct list clients;
    struct wait_group calls;  /* of clients */
    unsigned unauthenticated; /* connections that have yet to prove themselves */
    bool was_quorate;
    bool stopping;
    bool flushed;             /* for the last time, so it needs a quorum no more */
    struct condition changed; /* the membership, the configuration, or a mount's phase or server */
};

/* Calls that may wait for a recall never get the last slots, which a flush needs to answer one. */
enum { FLUSH_SLOTS = 16 };

struct cut {
    enum { BARRIER_NONE, BARRIER_EASING, BARRIER_IN_FORCE } stage;
    struct range shares;
    uint64_t serial;
    int64_t credit; /* pages that writers may add */
    struct condition eased;
};

/* In blocks. */
struct stock {
    uint64_t available;
    uint64_t reserved;
    struct mutex reserving;
};

struct mount {
    struct head *head;
    struct cache *cache;
    struct filesystem_config config;
    unsigned index;
    char role[ROLE_NAME_MAX + 1];
    char problem[REASON_MAX];
    struct volume *volume;
    bool ready; /* its roster is the ledger's, and every current disk has answered */
    wire_usage usage;
    bool leaving; /* all is flushed, and nothing more is sent */
    bool left;

    /* warden.c */
    bool in_outage;
    uint8_t dispensable[DISK_MAX /
                        8]; /* those that the outage is about, if the volume could go on without them */
    uint8_t declared_lost[DISK_MAX / 8];

    /* steward.c */
    struct mds *mds;
    struct wait_group steward;
    struct mutex
        control;    /* among those who write this head's roots and journal, up to the start of a server */
    uint64_t terms; /* counts the attempts to start one */

    /* uplink.c */
    enum phase phase;
    struct incarnation server;
    struct link *link;
    struct channel *channel; /* set from the hello on */
    uint64_t connection;
    uint64_t heard_at;
    uint64_t latency_ns;
    head_set slow_heads;
    bool busy; /* since the last renewal */
    bool welcomed;
    struct list calls;
    uint64_t last_call;
    uint64_t slots_used;
    struct condition slot_freed;
    struct condition leased;

    /* files.c, map.c, flush.c, locks.c */
    struct table files; /* least recently used first */
    struct table segments;
    struct list unflushed; /* oldest first */
    struct list unsettled; /* those, and the ones that are being flushed */
    struct wait_group flushers;
    struct condition flush_wanted;
    struct table locks;
    size_t lock_count;
    struct table quota_reservations;
    struct cut cut;

    /* allocator.c */
    struct list grants;
    struct stock stocks[COPIES_MAX + 1];
};

struct mount *head_find_mount(const struct head *head, uint64_t filesystem);
/* An empty one is none. */
void mount_set_problem(struct mount *mount, const char *problem);

/* warden.c */
void disk_monitor_run(void *mount);
void disk_monitor_follow_table(struct mount *mount);
/* If that disk is failing, an outage does not wait for it. */
void disk_monitor_declare_lost(struct mount *mount, unsigned disk);

/* steward.c: finds the disks, offers to be the server, and is it when told to. */
void role_manager_run(void *mount);
/* Rewrites the bad sectors of this head's roots and journal, unless they are in use. Returns whether it has.
 */
bool role_manager_renew_control(struct mount *mount);
void role_manager_accept(void *head, struct link *link);
int role_manager_relocate(struct mount *mount, struct head_id successor, char reason[REASON_MAX]);

/* uplink.c */
void uplink_start(struct mount *mount);
void uplink_follow_role(struct mount *mount);
void uplink_say_goodbye(struct mount *mount);
enum patience { TO_THE_END, INTERRUPTIBLY };
/* False if it was interrupted. */
bool uplink_await_lease(struct mount *mount, enum patience patience);

/* Dropped while there is no connection: the next hello then says the same. */
void uplink_send(struct mount *mount, const wire_upward *message);

/* Runs as a successful answer arrives (U2). It must not wait. */
typedef void answer_hook(const wire_call *call, const wire_reply *reply, void *context);

/* Returns the reply's error. `reply` may be NULL; else the caller frees it. */
int uplink_call(struct mount *mount, const wire_call *call, wire_reply *reply, answer_hook *arrived,
                void *context);
