/* The session of an ordinary user's program: one call at a time, on a stream, with no memory shared. */
#include "session.h"

#include <arpa/inet.h>
#include <errno.h>
#include <stdlib.h>
#include <sys/socket.h>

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
    int error;

    memcpy(frame, &length, sizeof length);
    if (!size || (error = send_all(socket, frame, sizeof length + size)) ||
        (error = receive_all(socket, &length, sizeof length)))
        return size ? error : -EINVAL;
    if (ntohl(length) > GUEST_FRAME_MAX || receive_all(socket, frame, ntohl(length)))
        return -ENOTCONN;
    return wire_decode(WIRE_CODEC(wire_reply), reply, frame, ntohl(length)) ? reply->error : -EPROTO;
}

int guest_call(struct lernas *session, const wire_local *call, wire_reply *reply)
{
    wire_reply received = {0};

    pthread_mutex_lock(&session->mutex);
    int error = exchange(session->socket, session->guest, call, &received);

    pthread_mutex_unlock(&session->mutex);
    if (reply)
        *reply = received;
    else
        WIRE_FREE(wire_reply, &received);
    return error;
}
