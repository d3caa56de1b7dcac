#include "mds/services/snapshots.h"

#include <errno.h>
#include <stdio.h>

#include "base/memory.h"
#include "mds/core/delegations.h"
#include "mds/core/format.h"
#include "mds/core/outbox.h"
#include "mds/core/reaper.h"
#include "mds/core/request.h"
#include "mds/core/server.h"
#include "mds/core/shares.h"
#include "mds/core/tokens.h"

/* A head has not answered, or has connected since the barrier began and so knows nothing of it. */
enum { ERROR_BARRIER_BROKEN = ENETRESET };

#define LINGERING_TIME (60 * SECOND)
enum { LINGERING_MAX = 32 };

struct snapshots {
    struct mutex changing; /* held during a barrier or a rollback */
    uint64_t rollbacks;
    struct lingering {
        uint64_t snapshot;
        uint64_t until;
    } lingering[LINGERING_MAX];
};

struct barrier {
    snapshot_taker *take;
    void *context;
    uint64_t connections;
};

struct borrowing {
    uint64_t share;
    uint64_t snapshot;
};

struct snapshots *snapshots_new(void)
{
    return memory_new(sizeof(struct snapshots));
}

static uint64_t count_connections(struct mds *mds)
{
    uint64_t sum = 0;

    sessions_for_each (session, mds)
        sum += session->connection;
    return sum;
}

static int take_behind_barrier(struct request *request)
{
    const struct barrier *barrier = request->context;
    int error = barrier->take(request, barrier->context);

    return !error && barrier->connections != count_connections(request->mds) ? -ERROR_BARRIER_BROKEN : error;
}

/* The checkpoint leaves few changed nodes, which a clone copies instead of sharing them. */
int snapshot_with_barrier(struct request *request, struct range shares, step_runner *run,
                          snapshot_taker *take, void *context)
{
    struct mds *mds = request->mds;
    struct barrier barrier = {.take = take, .context = context};
    wire_recall recall = {.kind = RECALL_BARRIER, .range = range_to_wire(shares)};
    int error;

    mutex_lock(&mds->snapshots->changing);
    store_checkpoint(mds->store);
    do {
        barrier.connections = count_connections(mds);
        error = tokens_ask_all(mds, &recall) ? run(request, take_behind_barrier, &barrier)
                                             : -ERROR_BARRIER_BROKEN;
        sessions_for_each (session, mds) {
            if (session->channel)
                session_post(session, &(wire_downward){.kind = DOWN_BARRIER_END});
        }
    } while (error == -ERROR_BARRIER_BROKEN && mds_sleep(mds, LEASE_RENEWAL) && !request_cancelled(request));
    mutex_unlock(&mds->snapshots->changing);
    return error;
}

int snapshot_add_record(struct request *request, struct share *share, uint32_t flags, const char *name,
                        uint64_t *id)
{
    if (share->record.last_snapshot == SHARE_STEP - 1)
        return -EMLINK;
    struct share snapshot = {share->id + ++share->record.last_snapshot,
                             {.flags = flags, .created = request->now, .copies = share->record.copies}};
    int error = share_save(request->mds, share);

    snprintf(snapshot.record.name, sizeof snapshot.record.name, "%s", name);
    *id = snapshot.id;
    return error ? error : share_save(request->mds, &snapshot);
}

int snapshot_add(struct request *request, struct share *share, uint32_t flags, const char *name, uint64_t *id)
{
    struct store *store = request->mds->store;
    int error = store_may_grow(store) ? snapshot_add_record(request, share, flags, name, id) : -ENOSPC;

    return error ? error
                 : store_clone(store, (struct tree_id){share->id}, (struct tree_id){*id},
                               (struct tree_id){*id});
}

static wire_handle root_of(uint64_t share)
{
    return (wire_handle){.share = share, .inode = ROOT_INODE};
}

void snapshot_let_go(struct mds *mds, uint64_t snapshot)
{
    wire_handle root = root_of(snapshot);

    reaper_note_deleted_share(mds);
    file_state_let_go(mds, &root);
}

static int take_hidden(struct request *request, void *context)
{
    struct borrowing *borrowing = context;
    struct share share;

    if (!share_in_use(request->mds, borrowing->share))
        return -ESTALE;
    int error = share_read(request->mds, borrowing->share, &share);

    return error ? error : snapshot_add(request, &share, SHARE_HIDDEN, "", &borrowing->snapshot);
}

/* Nothing waits between the end of the step and the reference, so the reaper cannot come between. */
int snapshot_borrow(struct request *request, uint64_t share, uint64_t *snapshot)
{
    struct borrowing borrowing = {.share = share};
    int error = snapshot_with_barrier(request, range_of(share), request_step, take_hidden, &borrowing);
    wire_handle root = root_of(borrowing.snapshot);

    if (!error)
        file_state_get(request->mds, &root)->references++;
    *snapshot = error ? 0 : borrowing.snapshot;
    return error;
}

void snapshot_rollback_begin(struct mds *mds, uint64_t share)
{
    mutex_lock(&mds->snapshots->changing);
    delegations_end_in(mds, share);
    mds->held_share = share;
    share_recall(mds, range_of(share), CLAIM_VOID);
}

void snapshot_rollback_end(struct mds *mds)
{
    mds->held_share = 0;
    mutex_unlock(&mds->snapshots->changing);
}

void snapshot_count_rollback(struct mds *mds)
{
    mds->snapshots->rollbacks++;
}

uint64_t snapshot_rollbacks(const struct mds *mds)
{
    return mds->snapshots->rollbacks;
}

void snapshot_linger(struct mds *mds, uint64_t snapshot)
{
    struct lingering *all = mds->snapshots->lingering;
    struct lingering *chosen = all;

    for (struct lingering *each = all; each < all + LINGERING_MAX && chosen->snapshot != snapshot; each++) {
        if (each->snapshot == snapshot || each->until < chosen->until)
            chosen = each;
    }
    *chosen = (struct lingering){snapshot, clock_now() + LINGERING_TIME};
}

bool snapshot_lingers(const struct mds *mds, uint64_t snapshot)
{
    for (size_t i = 0; i < LINGERING_MAX; i++) {
        if (mds->snapshots->lingering[i].snapshot == snapshot)
            return clock_now() < mds->snapshots->lingering[i].until;
    }
    return false;
}
