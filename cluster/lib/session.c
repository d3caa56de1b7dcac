/* The connection to lernasd. */
#include "session.h"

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

/* More callers than this wait their turn. An idle lane keeps the memory that its largest call touched. */
enum { LANES_MAX = 256, IDLE_LANES_MAX = 32 };

uint64_t session_now(void)
{
    struct timespec now;

    clock_gettime(CLOCK_BOOTTIME, &now);
    return (uint64_t)now.tv_sec * SECOND + (uint64_t)now.tv_nsec;
}

static int map_cache(struct lernas *session)
{
    struct stat status;
    uint32_t protocol;
    int descriptor;
    int error = packet_receive(session->socket, &protocol, &descriptor, 1);

    if (error)
        return error;
    void *memory =
        fstat(descriptor, &status) ? MAP_FAILED : shm_map(descriptor, (size_t)status.st_size, PROT_READ);

    error = memory == MAP_FAILED ? -errno : 0;
    close(descriptor);
    if (memory == MAP_FAILED)
        return error;
    if (protocol != LOCAL_PROTOCOL) {
        munmap(memory, (size_t)status.st_size);
        return -EPROTONOSUPPORT;
    }
    /* Other users' data does not belong in a server's core dump. */
    madvise(memory, (size_t)status.st_size, MADV_DONTDUMP);
    shm_attach(&session->shm, memory);
    uint8_t *hints = (uint8_t *)session->shm.page_hints;

    return mprotect(hints, (size_t)((uint8_t *)memory + status.st_size - hints), PROT_READ | PROT_WRITE)
               ? -errno
               : 0;
}

static int connect_to(struct lernas *session, const char *path, const char *suffix, int type)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};

    if ((size_t)snprintf(address.sun_path, sizeof address.sun_path, "%s%s", path, suffix) >=
        sizeof address.sun_path)
        return -ENAMETOOLONG;
    session->socket = socket(AF_UNIX, type | SOCK_CLOEXEC, 0);
    return session->socket < 0 || connect(session->socket, (struct sockaddr *)&address, sizeof address)
               ? -errno
               : 0;
}

/* Its view has no lease, and so answers nothing. */
static int connect_as_guest(struct lernas *session, const char *path)
{
    struct shm_header header = {.page_count = 1, .file_sets = 1};

    close(session->socket);
    session->socket = -1;
    void *memory = mmap(NULL, shm_size(&header), PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    if (memory == MAP_FAILED)
        return -ENOMEM;
    shm_attach(&session->shm, memcpy(memory, &header, sizeof header));
    session->guest = malloc(sizeof(uint32_t) + GUEST_FRAME_MAX);
    return session->guest ? connect_to(session, path, GUEST_SUFFIX, SOCK_STREAM) : -ENOMEM;
}

int lernas_connect(const char *socket_path, struct lernas **connected)
{
    const char *path = socket_path ? socket_path : secure_getenv("LERNAS_SOCKET");

    if (!path || !*path)
        path = LERNAS_SOCKET;

    struct lernas *session = calloc(1, sizeof *session);

    if (!session)
        return -ENOMEM;
    pthread_mutex_init(&session->mutex, NULL);
    pthread_cond_init(&session->lane_freed, NULL);
    session->socket = -1;
    int error = connect_to(session, path, "", SOCK_SEQPACKET);

    error = error == -EACCES ? connect_as_guest(session, path) : error ? error : map_cache(session);

    if (error)
        lernas_disconnect(session);
    else
        *connected = session;
    return error;
}

static void lane_free(struct lane *lane)
{
    if (lane->staging != MAP_FAILED)
        munmap(lane->staging, sizeof *lane->staging);
    if (lane->socket >= 0)
        close(lane->socket);
    free(lane);
}

void lernas_disconnect(struct lernas *session)
{
    if (!session)
        return;
    for (struct lane *lane = session->idle_lanes, *next; lane; lane = next) {
        next = lane->next;
        lane_free(lane);
    }
    if (session->event_lane)
        lane_free(session->event_lane);
    WIRE_FREE(wire_reply, &session->events);
    for (size_t i = 0; i < KEPT_BLOBS; i++)
        free(session->blobs[i].data);
    if (session->shm.header)
        munmap(session->shm.header, shm_size(session->shm.header));
    if (session->socket >= 0)
        close(session->socket);
    free(session->guest);
    pthread_cond_destroy(&session->lane_freed);
    pthread_mutex_destroy(&session->mutex);
    free(session);
}

void lernas_allow_interrupts(struct lernas *session)
{
    pthread_mutex_lock(&session->mutex);
    session->interruptible = true;
    pthread_mutex_unlock(&session->mutex);
}

int lernas_descriptor(const struct lernas *session)
{
    return session->socket;
}

/* It needs no privilege, since a server may have taken on its user's identity by now. */
static int lane_new(struct lernas *session, struct lane **made)
{
    struct lane *lane = calloc(1, sizeof *lane);
    int sockets[2] = {-1, -1};

    if (!lane)
        return -ENOMEM;
    int memory = memfd_create("lernas-staging", MFD_CLOEXEC | MFD_ALLOW_SEALING);

    lane->staging = MAP_FAILED;
    if (memory >= 0 && !ftruncate(memory, sizeof *lane->staging) &&
        !fcntl(memory, F_ADD_SEALS, F_SEAL_SHRINK) &&
        !socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, sockets))
        lane->staging = mmap(NULL, sizeof *lane->staging, PROT_READ | PROT_WRITE, MAP_SHARED, memory, 0);
    int error = lane->staging == MAP_FAILED ? -errno
                                            : packet_send(session->socket, 0, (int[]){sockets[1], memory}, 2);

    lane->socket = sockets[0];
    if (sockets[1] >= 0)
        close(sockets[1]);
    if (memory >= 0)
        close(memory);
    if (error)
        lane_free(lane);
    else
        *made = lane;
    return error;
}

int lane_take(struct lernas *session, struct lane **lane)
{
    int error = 0;

    if (session->guest)
        return -EPERM;
    pthread_mutex_lock(&session->mutex);
    while (!session->idle_lanes) {
        error = session->lane_count < LANES_MAX ? lane_new(session, &session->idle_lanes) : -EAGAIN;
        session->lane_count += !error;
        session->idle_count += !error;
        /* Short of descriptors or memory, a lane that is in use will do. */
        if (!error || error == -ENOTCONN || !session->lane_count)
            break;
        pthread_cond_wait(&session->lane_freed, &session->mutex);
    }
    *lane = session->idle_lanes;
    if (*lane) {
        session->idle_lanes = (*lane)->next;
        session->idle_count--;
        (*lane)->interruptible = session->interruptible;
    }
    pthread_mutex_unlock(&session->mutex);
    return *lane ? 0 : error;
}

void lane_give(struct lernas *session, struct lane *lane)
{
    pthread_mutex_lock(&session->mutex);
    if (lane->spent || session->idle_count == IDLE_LANES_MAX) {
        session->lane_count--;
        lane_free(lane);
    } else {
        lane->next = session->idle_lanes;
        session->idle_lanes = lane;
        session->idle_count++;
    }
    pthread_cond_broadcast(&session->lane_freed);
    pthread_mutex_unlock(&session->mutex);
}

int lane_send(struct lane *lane, const wire_local *call)
{
    size_t size =
        wire_encode(WIRE_CODEC(wire_local), call, lane->staging->message, sizeof lane->staging->message);

    return lane->spent ? -EINTR : size ? packet_send(lane->socket, (uint32_t)size, NULL, 0) : -EINVAL;
}

int lane_receive(struct lane *lane, wire_reply *reply)
{
    wire_reply received = {0};
    uint32_t size;
    int error = packet_receive(lane->socket, &size, NULL, 0);

    errno = 0;
    if (!error && !wire_decode(WIRE_CODEC(wire_reply), &received, lane->staging->message, size))
        error = errno == ENOMEM ? -ENOMEM : -EPROTO;
    else if (!error)
        error = received.error;
    if (reply)
        *reply = received;
    else
        WIRE_FREE(wire_reply, &received);
    return error;
}

int lane_call(struct lane *lane, const wire_local *call, wire_reply *reply)
{
    int error = lane_send(lane, call);

    if (reply)
        *reply = (wire_reply){0};
    if (error)
        return error;
    /* An interrupted call is still answered, so its outcome is known. */
    if (lane->interruptible && poll(&(struct pollfd){lane->socket, POLLIN, 0}, 1, -1) < 0 && errno == EINTR)
        lane->spent = shutdown(lane->socket, SHUT_WR) == 0;
    return lane_receive(lane, reply);
}

int session_call(struct lernas *session, const wire_local *call, wire_reply *reply)
{
    struct lane *lane;

    if (session->guest)
        return guest_call(session, call, reply);
    int error = lane_take(session, &lane);

    if (reply)
        *reply = (wire_reply){0};
    if (error)
        return error;
    error = lane_call(lane, call, reply);
    lane_give(session, lane);
    return error;
}

int session_access(struct lernas *session, wire_local_kind kind, wire_access access, uint64_t *number)
{
    wire_reply reply;
    int error = session_call(session, &(wire_local){.kind = kind, .as.access = access}, &reply);

    if (!error && number)
        *number = reply.number;
    WIRE_FREE(wire_reply, &reply);
    return error;
}

wire_identity identity_to_wire(const struct lernas_identity *who)
{
    return who ? (wire_identity){who->uid, who->gid, {who->group_count, (u_int *)who->groups}}
               : (wire_identity){0};
}

int server_call(struct lernas *session, const struct lernas_identity *who, const struct lernas_handle *file,
                wire_arguments arguments, wire_reply *reply)
{
    wire_local call = {.kind = LOCAL_CALL,
                       .as.call = {handle_to_wire(file), identity_to_wire(who), arguments}};

    return session_call(session, &call, reply);
}

int server_call_for_subject(struct lernas *session, const struct lernas_identity *who,
                            const struct lernas_handle *file, wire_arguments arguments,
                            struct lernas_attributes *result)
{
    wire_reply reply;
    int error = server_call(session, who, file, arguments, &reply);

    if (!error && result)
        attributes_from_wire(reply_subject(&reply), result);
    WIRE_FREE(wire_reply, &reply);
    return error;
}
