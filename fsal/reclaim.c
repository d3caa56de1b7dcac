#include "reclaim.h"

#include "compat.h"
#include "holders.h"
#include "nsm_notify.h"

#include <assert.h>

#define RECLAIM_POLL_MICROSECONDS 20000
#define PRUNE_MICROSECONDS 250000

static pthread_rwlock_t pins_lock = PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP;
static bool files_pinned;

bool reclaim_enter(const state_owner_t *owner)
{
    pthread_rwlock_rdlock(&pins_lock);
    if (files_pinned && holders_is_inherited(owner))
        return true;
    pthread_rwlock_unlock(&pins_lock);
    return false;
}

void reclaim_leave(void)
{
    assert(files_pinned); /* RECLAIM2 */
    pthread_rwlock_unlock(&pins_lock);
}

bool reclaim_handing_over(void)
{
    return compat_is_stopping();
}

static time_t seconds_now(void)
{
    struct timespec clock;
    clock_gettime(CLOCK_MONOTONIC, &clock);
    return clock.tv_sec;
}

/* An idle NFSv4 client learns of the move only when it renews its lease. An NLM client is told at once. */
static void wait_for_holders(void)
{
    time_t lease = compat_lease_seconds();
    time_t start = seconds_now();
    for (;;) {
        time_t waited = seconds_now() - start;
        struct holder_counts awaited = holders_awaited();
        bool nfs4_done = awaited.nfs4 == 0 || waited > lease + lease / 2;
        bool nlm_done = awaited.nlm == 0 || waited > lease / 2;
        if (nfs4_done && nlm_done)
            return;
        usleep(RECLAIM_POLL_MICROSECONDS);
    }
}

/* The records go before the pins: a holder that did not reclaim in time must not be allowed to after the
 * next failover. */
static int end_reclaim(void)
{
    pthread_rwlock_wrlock(&pins_lock);
    files_pinned = false;
    pthread_rwlock_unlock(&pins_lock);
    int error = holders_prune();
    return error ? error : lernas_end_reclaim(session);
}

static void *run_reclaim(void *address)
{
    SetNameFunction("reclaim");
    compat_wait_until_serving();
    holders_for_each_nlm(nsm_announce_restart, address);
    if (files_pinned)
        wait_for_holders();

    bool ended = false;
    while (!reclaim_handing_over()) {
        if (!ended) {
            fsal_status_t status = status_of(end_reclaim());
            ended = FSAL_IS_SUCCESS(status);
            LogEvent(COMPONENT_FSAL, "end of reclaim: %s", strerror(status.minor));
        }
        usleep(PRUNE_MICROSECONDS);
        holders_prune();
    }
    return NULL;
}

/* Ganesha refuses a reclaim from a client that is not in its own records. */
static int allow_holders_to_reclaim(void)
{
    int error = holders_tell_ganesha();
    return error ? error : compat_load_recovery_records();
}

int reclaim_start(const char *address)
{
    int pinned = lernas_serve_address(session, address);
    if (pinned < 0)
        return pinned;
    files_pinned = pinned > 0;
    int holders = holders_load();
    if (holders < 0)
        return holders;
    LogEvent(COMPONENT_FSAL, "serving %s: %d files are pinned for %d clients", address, pinned, holders);

    /* A Ganesha that started with no export loads us while it serves. No client had a file open, then. */
    int error = compat_is_serving() ? 0 : allow_holders_to_reclaim();
    return error ? error : session_thread(run_reclaim, (void *)address);
}
