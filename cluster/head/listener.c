#include "head/listener.h"

#include <stdlib.h>

#include "base/memory.h"
#include "head/mount/mount.h"
#include "head/role_manager.h"

#define HELLO_TIMEOUT (10 * SECOND)

/* Each costs a fiber, and anybody on the network can open one. */
enum { UNAUTHENTICATED_MAX = 256 };

struct listener {
    struct head *head;
    unsigned unauthenticated;
};

struct incoming {
    struct listener *listener;
    struct link *link;
};

/* A caller may hear of the election a moment before this head does, or before its store is open. */
static struct mds *await_server(struct head *head, uint64_t filesystem)
{
    struct mount *mount = head_find_mount(head, filesystem);
    uint64_t deadline = clock_now() + SECOND;

    while (mount && !role_manager_server(mount) && condition_wait_until(&head->changed, deadline))
        continue;
    return mount ? role_manager_server(mount) : NULL;
}

static void serve_incoming(void *argument)
{
    struct incoming incoming = *(struct incoming *)argument;
    struct head *head = incoming.listener->head;
    struct channel *channel;
    wire_upward message = {0};

    free(argument);
    int error = channel_open(incoming.link, head->setup.key, CHANNEL_CALLED, &head->counters.peers, &channel);

    incoming.listener->unauthenticated--;
    if (error)
        return;
    if (channel_receive(channel, clock_now() + HELLO_TIMEOUT, WIRE_CODEC(wire_upward), &message) == 0) {
        struct mds *mds = message.kind == UP_HELLO ? await_server(head, message.as.hello.filesystem) : NULL;

        if (mds)
            mds_serve(mds, channel, &message.as.hello);
        WIRE_FREE(wire_upward, &message);
    }
    channel_free(channel);
}

static void accept_link(void *context, struct link *link)
{
    struct listener *listener = context;

    if (listener->unauthenticated == UNAUTHENTICATED_MAX) {
        link->free(link);
        return;
    }
    listener->unauthenticated++;
    fiber_start(NULL, serve_incoming,
                memory_copy(&(struct incoming){listener, link}, sizeof(struct incoming)));
}

int listener_start(struct head *head, const char *address)
{
    struct listener *listener = memory_copy(&(struct listener){.head = head}, sizeof *listener);
    int error = loop_platform()->listen(loop_platform(), address, accept_link, listener);

    if (error)
        free(listener);
    return error;
}
