#include "daemon/guests.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/host.h"
#include "base/memory.h"
#include "daemon/sessions.h"
#include "rpc/codec.h"

/* Each costs a few MiB at the most. */
enum { GUESTS_MAX = 256, GUESTS_OF_A_USER_MAX = 32 };

struct guest {
    struct list_link link;
    struct daemon *daemon;
    int descriptor;
    wire_identity who;
    gid_t groups[WIRE_GROUPS_MAX];
};

static struct watch listener;
static struct list guests;

/* Whether a guest may make the call. Points `who` at the call's identity, or sets it to NULL if it has
 * none. */
static bool is_allowed(wire_local *call, wire_identity **who)
{
    const wire_arguments *arguments = &call->as.call.arguments;

    *who = call->kind == LOCAL_CALL ? &call->as.call.who : &call->as.update.who;
    switch (call->kind) {
    case LOCAL_CALL:
        return arguments->kind == CALL_ROOT || arguments->kind == CALL_LOOKUP ||
               (arguments->kind == CALL_CREATE && !arguments->as.creation.share_mode);
    case LOCAL_FETCH:
    case LOCAL_APPEND:
    case LOCAL_TRANSACT:
        return true;
    default:
        *who = NULL;
        return call->kind == LOCAL_FIND || call->kind == LOCAL_GETATTR;
    }
}

static void answer(const struct guest *guest, struct client *client, struct staging *staging,
                   struct bytes *frame)
{
    wire_local call = {0};
    wire_reply reply = {0};
    wire_identity *who;

    if (!wire_decode(WIRE_CODEC(wire_local), &call, frame->data, frame->size)) {
        reply.error = -EPROTO;
    } else if (!is_allowed(&call, &who)) {
        reply.error = -EPERM;
    } else {
        if (call.kind == LOCAL_CALL)
            call.as.call.origin = (wire_origin){0};
        if (who) {
            WIRE_FREE(wire_identity, who);
            *who = guest->who;
            ITEMS(who, groups) = memory_copy(guest->groups, COUNT(who, groups) * sizeof *guest->groups);
        }
        client_call(client, &call, staging, &reply);
    }
    frame->size = 0;
    frame->size =
        wire_encode(WIRE_CODEC(wire_reply), &reply, bytes_reserve(frame, GUEST_FRAME_MAX), GUEST_FRAME_MAX);
    WIRE_FREE(wire_local, &call);
    WIRE_FREE(wire_reply, &reply);
}

/* One that sends its next call before it has taken the last reply is cut off, since replies would pile up. */
static void serve_guest(void *argument)
{
    struct guest *guest = argument;
    struct link *link = host_link(guest->descriptor);
    struct client *client = client_new(guest->daemon->head);
    struct staging *staging = memory_for_reading(sizeof *staging);
    struct bytes frame = {0};

    while (link->receive(link, GUEST_FRAME_MAX, NEVER, &frame) == 0 && !host_link_clogged(link)) {
        answer(guest, client, staging, &frame);
        link->send(link, frame.data, frame.size);
        fiber_yield();
    }
    bytes_free(&frame);
    free(staging);
    client_end(client);
    link->free(link);
    list_remove(&guests, &guest->link);
    free(guest);
}

static bool admit(struct guest *guest)
{
    socklen_t size = sizeof guest->groups;
    struct ucred peer;
    unsigned same_user = 0;

    if (getsockopt(guest->descriptor, SOL_SOCKET, SO_PEERCRED, &peer, &(socklen_t){sizeof peer}) ||
        getsockopt(guest->descriptor, SOL_SOCKET, SO_PEERGROUPS, guest->groups, &size))
        return false;
    guest->who = (wire_identity){peer.uid, peer.gid, {size / sizeof *guest->groups, NULL}};
    list_for_each (struct guest, other, &guests, link) {
        if (other->who.uid == peer.uid)
            same_user++;
    }
    return guests.count < GUESTS_MAX && same_user < GUESTS_OF_A_USER_MAX;
}

static void accept_guests(void *daemon)
{
    for (;; fiber_yield()) {
        struct guest *guest = memory_new(sizeof *guest);

        guest->daemon = daemon;
        guest->descriptor = watch_accept(&listener);
        if (admit(guest)) {
            list_append(&guests, &guest->link);
            fiber_start(NULL, serve_guest, guest);
        } else {
            close(guest->descriptor);
            free(guest);
        }
    }
}

int guests_listen(struct daemon *daemon)
{
    int error = listen_beside(daemon->settings.socket, GUEST_SUFFIX, SOCK_STREAM, 0666, &listener);

    if (!error)
        fiber_start(NULL, accept_guests, daemon);
    return error;
}
