#include "eviction.h"

#include "compat.h"
#include "delegations.h"
#include "holders.h"
#include "nsm_notify.h"

#include <poll.h>

#define EXPIRY_POLL_MICROSECONDS 500

static int events;

static void evict(const void *reference, const char *address)
{
    struct evicted_client client;
    if (!holders_evict(reference, &client))
        return;
    LogEvent(COMPONENT_FSAL, "a lock of %s was broken, so it loses the others too", client.name);
    if (client.nlm) {
        nsm_forget(client.name);
        nsm_announce_restart(client.name, address);
        return;
    }
    while (!holders_end_lease(&client))
        usleep(EXPIRY_POLL_MICROSECONDS);
    compat_expire_clients();
}

static void *listen_for_events(void *address)
{
    SetNameFunction("eviction");
    for (struct lernas_event event;;) {
        int error = lernas_next_event(session, &event);
        if (error == -EAGAIN)
            poll(&(struct pollfd){.fd = events, .events = POLLIN}, 1, -1);
        else if (error)
            session_lost();
        else if (event.kind == LERNAS_EVENT_LOCK_BROKEN)
            evict((const void *)(uintptr_t)event.owner, address);
        else if (event.kind == LERNAS_EVENT_DELEGATION)
            delegations_recall(event.owner);
    }
}

int eviction_start(const char *address)
{
    events = lernas_events(session);
    return events < 0 ? events : session_thread(listen_for_events, (void *)address);
}
