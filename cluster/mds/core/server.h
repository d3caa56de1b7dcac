/* A metadata server, and its sessions: one for each head. sessions.h tells of their life.
 *
 * Any module may read the plain fields. Each pointer to a module's state is opaque to all but that module.
 */
#pragma once

#include "base/sync.h"
#include "common/fold.h"
#include "mds/core/format.h"
#include "mds/core/setup.h"
#include "rpc/channel.h"
#include "store/store.h"

enum session_state { SESSION_NONE, SESSION_UNHEARD, SESSION_LIVE, SESSION_EVICTING };

struct session {
    struct mds *mds;
    struct incarnation incarnation; /* the latest known, even with no session */
    uint64_t hello;                 /* the serial of its latest hello */
    enum session_state state;
    struct mutex lock; /* held during a hello or an eviction */
    struct channel *channel;
    uint64_t connection; /* counts up whenever `channel` changes */
    uint64_t silent_since;
    uint64_t lease_ends;
    unsigned renewals; /* in progress */
    uint64_t latency_ns;
    bool log_open;
    bool log_sealed;   /* LOGSEAL1 */
    bool fenced;       /* none of its lives can write any more */
    unsigned applying; /* calls that bring entries of its log, and are not yet answered */
    struct condition applied;
    uint64_t last_grant;
    struct list outbox;
    struct list recalls; /* oldest first */
    struct list holders;
    struct list tasks;
    uint64_t last_task;
    struct ranges watched_shares;
    struct table quota_reservations;
};

struct lock_clock {
    bool started;
    uint64_t lead; /* over clock_now, modulo 2^64 */
};

struct mds {
    struct mds_setup setup;
    const struct mds_hooks *hooks;
    struct store *store;
    struct folding folding;
    struct session sessions[HEAD_MAX + 1];
    bool serving; /* every session has been heard, or evicted */
    bool stopping;
    struct condition changed; /* either flag, or a session's state or channel */
    struct wait_group fibers;
    uint64_t held_up_at;        /* when this server last kept a flush waiting; NEVER while it does */
    uint64_t busy_at;           /* when a head last said that its clients use the disks */
    uint64_t held_share;        /* a share that is being rolled back, in which nothing is granted */
    uint64_t undelegated_share; /* one that is about to be, in which no delegation is */
    struct lock_clock lock_clock;

    struct outbox *outbox;
    struct token_table *token_table;
    struct name_locks *name_locks;
    struct pins *pins;
    struct reaper *reaper;
    struct maintenance *maintenance;
    struct survey *survey;
    struct trader *trader;
    struct coder *coder;
    struct jobs *jobs;
    struct probations *probations;
    struct repairer *repairer;
    struct defragmenter *defragmenter;
    struct reshaper *reshaper;
    struct snapshots *snapshots;
    struct archive *archive;
    struct recaller *recaller;
    struct checker *checker;
    struct recounter *recounter;
    struct totals_upkeep *totals_upkeep;
};

#define sessions_for_each(session, mds) \
    for (struct session *session = &(mds)->sessions[1]; session <= &(mds)->sessions[HEAD_MAX]; session++)

/* Returns false instead if the server stops. */
bool mds_await_serving(struct mds *mds);
bool mds_sleep(struct mds *mds, uint64_t duration_ns);
/* Runs `work` in a fiber of its own, on a copy of `argument`, and copies that back. If the server stops
 * meanwhile, this returns -ECANCELED and leaves the work running. So `argument` must not point at the server.
 */
int mds_detach(struct mds *mds, int (*work)(void *argument), void *argument, size_t size);
