#include "guest.h"

#include <arpa/inet.h>
#include <errno.h>
#include <pthread.h>
#include <stddef.h>
#include <stdlib.h>
#include <sys/socket.h>

#include "shm/staging.h"

struct guest {
    pthread_mutex_t mutex;              /* held for a whole call */
    _Alignas(max_align_t) char frame[]; /* a length, then a message */
};

struct guest *guest_new(void)
{
    struct guest *guest = malloc(sizeof *guest + sizeof(uint32_t) + GUEST_FRAME_MAX);

    if (guest)
        pthread_mutex_init(&guest->mutex, NULL);
    return guest;
}

void guest_free(struct guest *guest)
{
    if (guest)
        pthread_mutex_destroy(&guest->mutex);
    free(guest);
}

static int send_all(int socket, const char *data, size_t size)
{
    for (size_t done = 0; done < size;) {
        ssize_t sent = send(socket, data + done, size - done, MSG_NOSIGNAL);

        if (sent < 0 && errno != EINTR)
            return -ENOTCONN;
        done += (size_t)MAX(sent, 0);
    }
    return 0;
}

static int receive_all(int socket, void *data, size_t size)
{
    for (size_t done = 0; done < size;) {
        ssize_t got = recv(socket, (char *)data + done, size - done, 0);

        if (got == 0 || (got < 0 && errno != EINTR))
            return -ENOTCONN;
        done += (size_t)MAX(got, 0);
    }
    return 0;
}

static int exchange(int socket, char *frame, const wire_local *call, wire_reply *reply)
{
    size_t size = wire_encode(WIRE_CODEC(wire_local), call, frame + sizeof(uint32_t), GUEST_FRAME_MAX);
    uint32_t length = htonl((uint32_t)size);

    if (size == 0)
        return -EINVAL;
    memcpy(frame, &length, sizeof length);
    int error = send_all(socket, frame, sizeof length + size);

    if (!error)
        error = receive_all(socket, &length, sizeof length);
    if (error)
        return error;
    if (ntohl(length) > GUEST_FRAME_MAX || receive_all(socket, frame, ntohl(length)))
        return -ENOTCONN;
    return wire_decode(WIRE_CODEC(wire_reply), reply, frame, ntohl(length)) ? reply->error : -EPROTO;
}

int guest_call(struct guest *guest, int socket, const wire_local *call, wire_reply *reply)
{
    wire_reply received = {0};

    pthread_mutex_lock(&guest->mutex);
    int error = exchange(socket, guest->frame, call, &received);

    pthread_mutex_unlock(&guest->mutex);
    if (reply)
        *reply = received;
    else
        WIRE_FREE(wire_reply, &received);
    return error;
}
