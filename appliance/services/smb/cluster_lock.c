#include "appliance/services/smb/cluster_lock.h"

#include <sys/socket.h>
#include <unistd.h>

#include "appliance/config/paths.h"
#include "appliance/protocol/local_socket.h"
#include "appliance/services/quorum/quorum.h"
#include "appliance/services/supervision/event_loop.h"
#include "appliance/services/supervision/timer.h"

static const char ROLE[] = "ctdb";

static int listener;
static int holder = -1;
static uint64_t granted;
static int waiter = -1; /* any others wait in the listener's queue */

bool cluster_lock_init(void)
{
    listener = local_socket_listen(CLUSTER_LOCK_SOCKET, 0600, SOCK_NONBLOCK);
    if (listener >= 0)
        event_loop_watch(listener);
    return listener >= 0;
}

static void hang_up(int *connection)
{
    event_loop_unwatch(*connection);
    close(*connection);
    *connection = -1;
}

static bool has_left(int connection)
{
    char byte;

    return recv(connection, &byte, 1, MSG_DONTWAIT) >= 0;
}

/* False while the answer is not known yet. */
static bool answer_waiter(void)
{
    bool vacant = quorum_held() && !quorum_role(ROLE).holder.head.number;

    if (holder < 0 && quorum_held() && (vacant || !members_settled(quorum_members()))) {
        members_offer(quorum_members(), ROLE, 0);
        return false;
    }
    if (holder < 0 && quorum_holds(ROLE)) {
        send(waiter, "0", 1, MSG_NOSIGNAL);
        event_loop_watch(waiter);
        holder = waiter;
        granted = monotonic_now();
        waiter = -1;
    } else {
        send(waiter, "1", 1, MSG_NOSIGNAL);
        hang_up(&waiter);
    }
    return true;
}

void cluster_lock_revoke(uint64_t age)
{
    if (holder >= 0 && monotonic_now() - granted >= age)
        hang_up(&holder);
}

void cluster_lock_reconcile(void)
{
    if (holder >= 0 && (has_left(holder) || !quorum_holds(ROLE)))
        hang_up(&holder);
    if (waiter >= 0 && has_left(waiter))
        hang_up(&waiter);
    do {
        if (waiter < 0)
            waiter = accept4(listener, NULL, NULL, SOCK_CLOEXEC);
    } while (waiter >= 0 && answer_waiter());

    if (waiter >= 0)
        event_loop_unwatch(listener);
    else
        event_loop_watch(listener);
    if (holder < 0 && waiter < 0)
        quorum_resign(ROLE);
}
