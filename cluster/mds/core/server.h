/* The metadata server's state, and its sessions: one for each head.
 *
 *   NONE --hello--> LIVE --left the membership, stuck, or goodbye--> EVICTING --lease over, recorded--> NONE
 *   UNHEARD (found in the store) --hello--> LIVE, or as above
 *
 * R1. A session is in the store before its head is welcomed, and its eviction before its tokens are given
 * away. R2. Nothing is served while a session is unheard: its tokens are unknown. R3. Answers and recalls
 * reach a head in the order in which they arose, each once all that it reflects is durable. R4. A hello
 * replaces all that is known of a head, and cancels the requests of its earlier connections.
 * R5. A hello that was overtaken is refused: the head has gained tokens and chunks since, perhaps from
 * another server. So each hello's serial is in the store before the head is given anything.
 */
#pragma once

#include "base/sync.h"
#include "common/fold.h"
#include "mds/core/format.h"
#include "mds/mds.h"
#include "store/store.h"

enum session_state { SESSION_NONE, SESSION_UNHEARD, SESSION_LIVE, SESSION_EVICTING };

struct session {
    struct mds *mds;
    struct incarnation incarnation; /* the latest known, even with no session */
    uint64_t hello;                 /* the serial of its latest */
    enum session_state state;
    struct mutex lock; /* among hellos and evictions */
    struct channel *channel;
    uint64_t connection; /* counts up whenever `channel` changes */
    uint64_t silent_since;
    uint64_t lease_ends;
    unsigned renewals; /* in progress */
    uint64_t latency_ns;
    bool fenced; /* none of its lives can write any more */
    uint64_t last_grant;
    struct list outbox;
    struct list recalls; /* oldest first */
    struct list holders;
    struct ranges watched_shares;
    struct table promises; /* of quota */
};

struct mds {
    struct mds_setup setup;
    struct store *store;
    struct folding folding;
    struct maintenance *maintenance;
    struct archive *archive;
    struct session sessions[HEAD_MAX + 1];
    struct table files;
    struct table name_locks;
    uint64_t last_recall;
    uint64_t last_loss;  /* when locks last went with their client */
    uint64_t held_up_at; /* when this server last kept a flush waiting; NEVER during a check */
    uint64_t busy_at;    /* when a head last said that its clients use the disks */
    bool serving;
    bool stopping;
    bool reaping_wanted;
    bool shares_deleted; /* there may be some to free */
    struct mutex reaping;
    bool has_trash; /* some share may */
    struct mutex cutting;
    uint64_t held_share; /* while it is rolled back, nothing in it is granted */
    uint64_t rollbacks;
    uint64_t
        snapshot_recalls;     /* counts the steps that have brought a snapshot's file back from the archive */
    struct condition changed; /* any of the flags, or a session's state or channel */
    struct condition posted;
    struct condition reaper_called;
    struct wait_group fibers;
};

#define sessions_for_each(session, mds) \
    for (struct session *session = &(mds)->sessions[1]; session <= &(mds)->sessions[HEAD_MAX]; session++)

/* sessions.c */
int sessions_load(struct mds *mds);
void sessions_watch(void *mds);
void session_disconnect(struct session *session);

/* Returns false instead if the server stops. */
bool mds_await_serving(struct mds *mds);
bool mds_sleep(struct mds *mds, uint64_t duration_ns);
/* Runs `work` on a copy of `argument`, which it must not reach the server through: the server does not wait
 * for it to stop. The copy comes back, unless the result is -ECANCELED. */
int mds_detach(struct mds *mds, int (*work)(void *argument), void *argument, size_t size);

/* outbox.c: R3 */
void session_post(struct session *session, const wire_downward *message);
void session_discard_posts(struct session *session);
void sessions_deliver(void *mds);

/* superblock.c: reads what never changes, and first writes it if the filesystem is new. */
int superblock_load(struct mds *mds);

/* chunks.c. At the start of a transaction: takes from a head the chunks of its earlier lives, and those of
 * this one that are not among `kept`. Metadata chunks of a living head are its store's business. */
void chunks_reconcile(struct mds *mds, struct incarnation owner, const uint32_t *kept, size_t count);

/* reaper.c */
void reaper_run(void *mds);
void reaper_call(struct mds *mds);

/* Returns when all that can be freed now has been. If space is short, it waits for no discard. */
void reaper_catch_up(struct mds *mds, bool short_of_space);
