#include "daemon/sessions.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/log.h"
#include "base/memory.h"
#include "daemon/administration.h"
#include "daemon/disks.h"
#include "daemon/guests.h"
#include "head/cache/loans.h"
#include "head/mount/mount.h"

#define CLOSE_POLL_INTERVAL (100 * MILLISECOND)

struct session {
    struct daemon *daemon;
    struct client *client;
    struct watch watch;
    struct list lanes;
    struct wait_group fibers;
    bool ended;
};

struct lane {
    struct list_link link;
    struct session *session;
    struct cache *cache;
    struct watch watch;
    struct staging *staging;
};

static struct watch listener;

static uint32_t answer(struct lane *lane, uint32_t size)
{
    struct staging *staging = lane->staging;
    wire_local call = {0};
    wire_reply reply = {0};

    if (size > sizeof staging->message || !wire_decode(WIRE_CODEC(wire_local), &call, staging->message, size))
        reply.error = -EPROTO;
    else if (call.kind >= LOCAL_VOLUME_CREATE)
        administer(lane->session->daemon, &call, &reply);
    else if (!disks_take_request(lane->session->daemon, lane->session->client, &call, &reply))
        client_call(lane->session->client, &call, staging, &reply);
    if (call.kind == LOCAL_WRITE)
        loan_renew(lane->cache, staging, &call.as.access);
    if (lane->session->ended)
        reply.error = -ENOTCONN;
    size = (uint32_t)wire_encode(WIRE_CODEC(wire_reply), &reply, staging->message, sizeof staging->message);
    WIRE_FREE(wire_local, &call);
    WIRE_FREE(wire_reply, &reply);
    return size;
}

/* Since lernasd never shuts a lane for writing, only the last close of its other end hangs it up. */
static bool closed(const struct lane *lane)
{
    struct pollfd state = {.fd = lane->watch.descriptor};

    return poll(&state, 1, 0) == 1 && state.revents & POLLHUP;
}

/* A thread may still be filling the lane's loan (LOAN3). The session's end does not wait for that. */
static void free_lane(void *argument)
{
    struct lane *lane = argument;

    while (!loan_end(lane->cache, lane->staging, closed(lane)))
        fiber_sleep(CLOSE_POLL_INTERVAL);
    watch_fini(&lane->watch);
    munmap(lane->staging, sizeof *lane->staging);
    free(lane);
}

static void serve_lane(void *argument)
{
    struct lane *lane = argument;
    int error = 0;

    lane->watch.dependent = fiber_self();

    while (!error || error == -EAGAIN) {
        uint32_t size;

        watch_await(&lane->watch);
        error = packet_receive(lane->watch.descriptor, &size, NULL, 0);
        if (!error)
            error = packet_send(lane->watch.descriptor, answer(lane, size), NULL, 0);
    }
    list_remove(&lane->session->lanes, &lane->link);
    lane->watch.dependent = NULL;
    shutdown(lane->watch.descriptor, SHUT_RD);
    fiber_start(NULL, free_lane, lane);
}

/* Memory that its owner could shrink would crash the daemon. */
static struct staging *map_staging(int descriptor)
{
    struct stat status;
    int seals = fcntl(descriptor, F_GET_SEALS);

    if (seals < 0 || !(seals & F_SEAL_SHRINK) || fstat(descriptor, &status) ||
        status.st_size != sizeof(struct staging))
        return NULL;
    void *memory = mmap(NULL, sizeof(struct staging), PROT_READ | PROT_WRITE, MAP_SHARED, descriptor, 0);

    return memory == MAP_FAILED ? NULL : memory;
}

static int add_lane(struct session *session)
{
    int descriptors[2];
    int error = packet_receive(session->watch.descriptor, &(uint32_t){0}, descriptors, 2);

    if (error)
        return error;
    struct staging *staging = map_staging(descriptors[1]);

    close(descriptors[1]);
    if (!staging || fcntl(descriptors[0], F_SETFL, O_NONBLOCK)) {
        close(descriptors[0]);
        return -EPROTO;
    }
    struct lane *lane = memory_new(sizeof *lane);

    lane->session = session;
    lane->cache = session->daemon->head->cache;
    lane->staging = staging;
    watch_init(&lane->watch, descriptors[0]);
    list_append(&session->lanes, &lane->link);
    fiber_start(&session->fibers, serve_lane, lane);
    return 0;
}

static void serve_session(void *argument)
{
    struct session *session = argument;
    int error = packet_send(session->watch.descriptor, LOCAL_PROTOCOL, &session->daemon->cache_descriptor, 1);

    while (!error || error == -EAGAIN) {
        if (error)
            watch_await(&session->watch);
        error = add_lane(session);
    }
    session->ended = true;
    list_for_each (struct lane, lane, &session->lanes, link)
        shutdown(lane->watch.descriptor, SHUT_RD);
    wait_group_wait(&session->fibers);
    client_end(session->client);
    watch_fini(&session->watch);
    free(session);
}

/* Whoever is let in can read the whole cache, and act as any user. */
static bool privileged(int descriptor)
{
    struct ucred peer;

    return getsockopt(descriptor, SOL_SOCKET, SO_PEERCRED, &peer, &(socklen_t){sizeof peer}) == 0 &&
           (peer.uid == 0 || peer.uid == geteuid());
}

static void accept_sessions(void *argument)
{
    for (struct daemon *daemon = argument;;) {
        int descriptor = watch_accept(&listener);

        if (!privileged(descriptor)) {
            close(descriptor);
            continue;
        }
        struct session *session = memory_new(sizeof *session);

        session->daemon = daemon;
        session->client = client_new(daemon->head);
        watch_init(&session->watch, descriptor);
        fiber_start(NULL, serve_session, session);
    }
}

int listen_beside(const char *path, const char *suffix, int type, mode_t mode, struct watch *watch)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};

    if ((size_t)snprintf(address.sun_path, sizeof address.sun_path, "%s%s", path, suffix) >=
        sizeof address.sun_path)
        return -ENAMETOOLONG;
    unlink(address.sun_path);
    int descriptor = socket(AF_UNIX, type | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

    if (descriptor < 0 || bind(descriptor, (struct sockaddr *)&address, sizeof address) ||
        chmod(address.sun_path, mode) || listen(descriptor, SOMAXCONN))
        return -errno;
    watch_init(watch, descriptor);
    return 0;
}

int sessions_listen(struct daemon *daemon)
{
    int error = guests_listen(daemon);

    if (error || (error = listen_beside(daemon->settings.socket, "", SOCK_SEQPACKET, 0600, &listener)))
        return error;
    fiber_start(NULL, accept_sessions, daemon);
    return 0;
}
