#include "mds/core/sessions.h"

#include <errno.h>
#include <stdlib.h>

#include "base/log.h"
#include "base/memory.h"
#include "mds/core/chunks.h"
#include "mds/core/format.h"
#include "mds/core/hooks.h"
#include "mds/core/locks.h"
#include "mds/core/log_replay.h"
#include "mds/core/logs.h"
#include "mds/core/outbox.h"
#include "mds/core/reaper.h"
#include "mds/core/request.h"
#include "mds/core/server.h"
#include "mds/core/tasks.h"
#include "mds/core/tokens.h"

/* A member that has not connected for this long, or has sat on a recall for that long, holds up everybody
 * else. Neither bears on safety: the lease does. The second allows for flushing a full cache to slow disks.
 */
#define SILENCE_MAX (10 * SECOND)
#define RECALL_WAIT_MAX (30 * SECOND)
/* Before a head is blamed for a recall, the disks must show that they take writes. */
#define RECALL_WAIT_DOUBTFUL (5 * SECOND)

/* Each takes a fiber, and waits for the disks. A head whose renewal is passed over soon sends another. */
enum { RENEWALS_MAX = 32 };

/* A head is slow if its renewals take this long, and so many times as long as another's. */
#define SLOW_LATENCY (50 * MILLISECOND)
enum { SLOW_FACTOR = 8 };

struct renewal {
    struct session *session;
    uint64_t connection;
    uint64_t asked_at;
};

static struct key session_key(const struct session *session)
{
    return (struct key){0, KIND_SESSION, session->incarnation.head.number};
}

int sessions_load(struct mds *mds)
{
    sessions_for_each (session, mds) {
        struct session_record record;
        struct log_record log = {0};

        session->mds = mds;
        session->incarnation.head.number = (uint32_t)(session - mds->sessions);
        int error = store_read(mds->store, TREE_CATALOG, session_key(session), &record, sizeof record);

        if (error == -ENOENT)
            continue;
        if (!error)
            error = log_record_read(mds, session->incarnation.head, &log);
        if (error && error != -ENOENT)
            return error;
        session->log_open = !error;
        session->log_sealed = log.sealed;
        session->incarnation.life = record.life;
        session->hello = record.hello;
        session->state = record.evicted ? SESSION_NONE : SESSION_UNHEARD;
        session->silent_since = clock_now();
        /* The earlier server renewed no lease after it was sealed, which it is by now. */
        session->lease_ends = clock_now() + LEASE_WAIT;
    }
    return 0;
}

static void set_state(struct session *session, enum session_state state)
{
    session->state = state;
    condition_wake(&session->mds->changed);
}

void session_disconnect(struct session *session)
{
    if (session->channel) {
        channel_shut(session->channel);
        session->silent_since = clock_now();
    }
    session->channel = NULL;
    session->connection++;
    session_discard_posts(session);
    tokens_abandon_recalls(session);
    tasks_abandon(session);
    condition_wake(&session->mds->changed);
}

void session_forget(struct session *session)
{
    tokens_forget(session);
    locks_forget(session);
    session->mds->hooks->quota_forgotten(session);
}

/* A session's transactions are not repeatable, so its record is read beforehand. */
static void begin_change(const struct session *session)
{
    struct store *store = session->mds->store;

    for (struct attempts attempts = {0}; store_attempt(store, &attempts);)
        store_end(store, store_trail(store, TREE_CATALOG, session_key(session), &(struct trail){0}));
    store_begin(store);
}

/* SESSION1: whoever is given a token afterwards waits for it. */
static int end_change(struct store *store, int error)
{
    store_end(store, error);
    store_set_barrier(store);
    return error;
}

static int evict(struct session *session, bool said_goodbye)
{
    struct mds *mds = session->mds;
    struct session_record record = {.life = session->incarnation.life, .evicted = true};

    assert(mutex_held(&session->lock));
    if (session->state == SESSION_NONE)
        return 0;
    /* An unheard session stays so, and SESSION2 holds, until its lease is over. */
    if (session->state == SESSION_LIVE)
        set_state(session, SESSION_EVICTING);
    session_disconnect(session);
    /* A head that says goodbye has had all of its log applied. */
    int error = said_goodbye ? 0 : log_replay(session);

    if (error) {
        if (!mds->stopping)
            log_warning("cannot yet replay the log of head %u: %s", session->incarnation.head.number,
                        error == -EAGAIN ? "it lies on disks that have failed" : strerror(-error));
        return error;
    }
    while (!said_goodbye && clock_now() < session->lease_ends) {
        if (mds->stopping)
            return -EAGAIN;
        condition_wait_until(&mds->changed, session->lease_ends);
    }
    begin_change(session);
    if (said_goodbye)
        chunks_reconcile(mds, session->incarnation, NULL, 0);
    error = store_put(mds->store, TREE_CATALOG, session_key(session), &record, sizeof record);
    if (!error)
        error = log_forget(mds, session->incarnation.head);
    if (!error) {
        session->log_open = session->log_sealed = false;
        session_forget(session);
        pins_note_loss(mds);
        set_state(session, SESSION_NONE);
    }
    return end_change(mds->store, error);
}

static const char *grounds_for_eviction(const struct session *session)
{
    const struct mds *mds = session->mds;
    uint64_t now = clock_now();
    uint64_t stalled_at = volume_stalled_at(mds->setup.volume);
    uint64_t recalled_at = MAX(tokens_oldest_recall(session), MAX(mds->held_up_at, stalled_at));

    if (session->state == SESSION_NONE || mutex_held(&session->lock))
        return NULL;
    if (members_life(mds->setup.members, session->incarnation.head) != session->incarnation.life)
        return "it has left the cluster";
    if (session->state == SESSION_EVICTING || session->log_sealed ||
        (!session->channel && now > MAX(session->silent_since, stalled_at) + SILENCE_MAX))
        return "it does not connect";
    if (recalled_at != NEVER && now > recalled_at + RECALL_WAIT_MAX)
        return "it does not return a token";
    return NULL;
}

static void evict_in_background(void *argument)
{
    struct session *session = argument;

    if (evict(session, false) && !session->mds->stopping)
        fiber_sleep(SECOND);
    mutex_unlock(&session->lock);
}

void sessions_watch(void *argument)
{
    struct mds *mds = argument;

    while (!mds->stopping) {
        bool all_heard = true;

        sessions_for_each (session, mds) {
            const char *grounds = grounds_for_eviction(session);

            if (clock_now() - MIN(clock_now(), tokens_oldest_recall(session)) > RECALL_WAIT_DOUBTFUL)
                mds->setup.volume->writes_doubted = true;
            all_heard &= session->state != SESSION_UNHEARD;
            if (grounds) {
                log_info("evicting head %u: %s", session->incarnation.head.number, grounds);
                mutex_lock(&session->lock);
                fiber_start(&mds->fibers, evict_in_background, session);
            }
        }
        if (all_heard && !mds->serving) {
            mds->serving = true;
            condition_wake(&mds->changed);
            reaper_call(mds);
        }
        condition_wait_until(&mds->changed, clock_now() + SECOND);
    }
}

static int record_hello(struct session *session, const wire_hello *hello)
{
    struct mds *mds = session->mds;
    struct session_record record = {.life = hello->life, .hello = hello->serial};

    log_debug("head %u reports %u files and %u chunks", hello->head, COUNT(hello, holdings),
              COUNT(hello, chunks));
    begin_change(session);
    chunks_reconcile(mds, (struct incarnation){session->incarnation.head, hello->life}, ITEMS(hello, chunks),
                     COUNT(hello, chunks));
    int error = store_put(mds->store, TREE_CATALOG, session_key(session), &record, sizeof record);

    if (!error) {
        session->incarnation.life = hello->life;
        session->hello = hello->serial;
        session->fenced = false;
        session->silent_since = clock_now();
        session_forget(session);
        for (unsigned i = 0; i < COUNT(hello, holdings); i++)
            tokens_restore(session, &ITEMS(hello, holdings)[i]);
        for (unsigned i = 0; i < COUNT(hello, locks); i++)
            locks_restore(session, &ITEMS(hello, locks)[i]);
        for (unsigned i = 0; i < COUNT(hello, quota_reservations); i++)
            mds->hooks->quota_reported(session, &ITEMS(hello, quota_reservations)[i]);
        ranges_clear(&session->watched_shares);
        for (unsigned i = 0; i < COUNT(hello, watched_shares); i++)
            ranges_add(&session->watched_shares, range_of(ITEMS(hello, watched_shares)[i]));
        set_state(session, SESSION_LIVE);
    }
    return end_change(mds->store, error);
}

static int admit(struct session *session, const wire_hello *hello)
{
    struct mds *mds = session->mds;
    bool same_life = hello->life == session->incarnation.life;
    bool evicted =
        session->state == SESSION_NONE || session->state == SESSION_EVICTING || session->log_sealed;
    bool dead = same_life ? evicted : hello->life < session->incarnation.life || hello->resumed;

    assert(mutex_held(&session->lock));
    if (dead)
        return -ESTALE;
    if (mds->stopping || (same_life && hello->serial <= session->hello) ||
        members_life(mds->setup.members, session->incarnation.head) != hello->life)
        return -EAGAIN;
    int error = same_life ? 0 : evict(session, false);

    if (error)
        return -EAGAIN;
    session_disconnect(session);
    return record_hello(session, hello);
}

static head_set slow_heads(struct mds *mds)
{
    uint64_t quickest = UINT64_MAX;
    head_set slow = 0;

    sessions_for_each (session, mds) {
        if (session->channel && session->latency_ns)
            quickest = MIN(quickest, session->latency_ns);
    }
    sessions_for_each (session, mds) {
        if (session->channel && session->latency_ns > SLOW_LATENCY &&
            session->latency_ns / SLOW_FACTOR > quickest)
            slow |= head_bit(session->incarnation.head);
    }
    return slow;
}

static void renew(void *argument)
{
    struct renewal *renewal = argument;
    struct session *session = renewal->session;

    store_confirm(session->mds->store);
    session->renewals--;
    if (renewal->connection == session->connection) {
        session->lease_ends = clock_now() + LEASE_WAIT;
        channel_send(
            session->channel, WIRE_CODEC(wire_downward),
            &(wire_downward){.kind = DOWN_LEASE, .as.lease = {renewal->asked_at, slow_heads(session->mds)}});
    }
    free(renewal);
}

static void take_message(struct session *session, wire_upward *message)
{
    struct renewal renewal = {session, session->connection, message->as.renewal.asked_at};

    switch (message->kind) {
    case UP_REQUEST:
        request_start(session, &message->as.request);
        break;
    case UP_RETURN:
        tokens_returned(session, message->as.recall);
        break;
    case UP_DEFER:
        tokens_deferred(session, message->as.recall);
        break;
    case UP_UNWATCH:
        ranges_remove(&session->watched_shares, range_of(message->as.share));
        break;
    case UP_SPENT:
        session->mds->hooks->quota_spent(session, &message->as.quota);
        break;
    case UP_TASK:
        tasks_take_report(session, &message->as.report);
        break;
    case UP_RELEASE:
        tokens_released(session, &message->as.release);
        break;
    case UP_RENEW:
        session->latency_ns = message->as.renewal.latency_ns;
        if (message->as.renewal.busy)
            session->mds->busy_at = clock_now();
        if (session->renewals == RENEWALS_MAX)
            break;
        session->renewals++;
        fiber_start(&session->mds->fibers, renew, memory_copy(&renewal, sizeof renewal));
        break;
    case UP_GOODBYE:
        mutex_lock(&session->lock);
        if (renewal.connection == session->connection)
            evict(session, true);
        mutex_unlock(&session->lock);
        break;
    case UP_HELLO:
        session_disconnect(session);
    }
}

static void converse(struct session *session, struct channel *channel)
{
    for (uint64_t connection = session->connection; connection == session->connection;) {
        wire_upward message = {0};
        int error = channel_receive(channel, NEVER, WIRE_CODEC(wire_upward), &message);

        if (connection == session->connection && error)
            session_disconnect(session);
        else if (connection == session->connection)
            take_message(session, &message);
        if (!error)
            WIRE_FREE(wire_upward, &message);
    }
}

void sessions_serve(struct mds *mds, struct channel *channel, const wire_hello *hello)
{
    if (!head_id_valid((struct head_id){hello->head}) || mds->stopping)
        return;
    struct session *session = &mds->sessions[hello->head];

    wait_group_add(&mds->fibers);
    mutex_lock(&session->lock);
    int error = admit(session, hello);

    /* Only the present server may welcome a head, or tell it that it is dead. */
    store_wait(mds->store, store_latest(mds->store));
    store_confirm(mds->store);
    if (mds->stopping)
        error = -EAGAIN;
    channel_send(channel, WIRE_CODEC(wire_downward),
                 &(wire_downward){.kind = DOWN_WELCOME, .as.error = error});
    if (!error)
        session->channel = channel;
    mutex_unlock(&session->lock);
    condition_wake(&mds->changed);
    if (!error)
        converse(session, channel);
    wait_group_done(&mds->fibers);
}
