#include "lanes.h"

#include <assert.h>
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <unistd.h>

/* Callers beyond LANES_MAX wait. An idle lane keeps the memory that its largest call touched. */
enum { LANES_MAX = 256, IDLE_LANES_MAX = 32 };

void lane_pool_init(struct lane_pool *pool)
{
    *pool = (struct lane_pool){0};
    pthread_mutex_init(&pool->mutex, NULL);
    pthread_cond_init(&pool->lane_freed, NULL);
}

void lane_pool_fini(struct lane_pool *pool)
{
    for (struct lane *lane = pool->idle_lanes, *next; lane; lane = next) {
        next = lane->next;
        lane_free(lane);
    }
    pthread_cond_destroy(&pool->lane_freed);
    pthread_mutex_destroy(&pool->mutex);
}

void lane_pool_allow_interrupts(struct lane_pool *pool)
{
    pthread_mutex_lock(&pool->mutex);
    pool->interruptible = true;
    pthread_mutex_unlock(&pool->mutex);
}

void lane_free(struct lane *lane)
{
    if (lane->staging != MAP_FAILED)
        munmap(lane->staging, sizeof *lane->staging);
    if (lane->socket >= 0)
        close(lane->socket);
    free(lane);
}

/* It needs no privilege, since a server may have taken on its user's identity by now. */
static int lane_new(int session_socket, struct lane **made)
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
    int error =
        lane->staging == MAP_FAILED ? -errno : packet_send(session_socket, 0, (int[]){sockets[1], memory}, 2);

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

int lane_acquire(struct lane_pool *pool, int session_socket, struct lane **lane)
{
    int error = 0;

    pthread_mutex_lock(&pool->mutex);
    while (!pool->idle_lanes) {
        if (pool->lane_count < LANES_MAX) {
            error = lane_new(session_socket, &pool->idle_lanes);
            if (!error) {
                pool->lane_count++;
                pool->idle_count++;
                break;
            }
            /* After a lack of descriptors or memory, wait for a lane that is in use, if there is one. */
            if (error == -ENOTCONN || pool->lane_count == 0)
                break;
        }
        pthread_cond_wait(&pool->lane_freed, &pool->mutex);
    }
    *lane = pool->idle_lanes;
    if (*lane) {
        assert(!(*lane)->shut_down); /* LIBLANE2 */
        pool->idle_lanes = (*lane)->next;
        pool->idle_count--;
        (*lane)->interruptible = pool->interruptible;
    }
    pthread_mutex_unlock(&pool->mutex);
    return *lane ? 0 : error;
}

void lane_release(struct lane_pool *pool, struct lane *lane)
{
    pthread_mutex_lock(&pool->mutex);
    assert(pool->idle_count < pool->lane_count); /* LIBLANE1 */
    if (lane->shut_down || pool->idle_count == IDLE_LANES_MAX) {
        pool->lane_count--;
        lane_free(lane);
    } else {
        lane->next = pool->idle_lanes;
        pool->idle_lanes = lane;
        pool->idle_count++;
    }
    pthread_cond_broadcast(&pool->lane_freed);
    pthread_mutex_unlock(&pool->mutex);
}

int lane_send(struct lane *lane, const wire_local *call)
{
    size_t size =
        wire_encode(WIRE_CODEC(wire_local), call, lane->staging->message, sizeof lane->staging->message);

    if (lane->shut_down)
        return -EINTR;
    if (size == 0)
        return -EINVAL;
    return packet_send(lane->socket, (uint32_t)size, NULL, 0);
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
        lane->shut_down = shutdown(lane->socket, SHUT_WR) == 0;
    return lane_receive(lane, reply);
}
