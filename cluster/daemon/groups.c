#include "daemon/groups.h"

#include <stdlib.h>
#include <string.h>

#include "base/host.h"
#include "base/log.h"
#include "base/memory.h"
#include "membership/corosync.h"

#define COROSYNC_PAUSE (20 * MILLISECOND)

static void dispatch_forever(void *group)
{
    struct watch watch;

    watch_init(&watch, corosync_group_descriptor(group));
    for (;;) {
        int error = corosync_group_dispatch(group);

        if (error)
            halt("corosync has gone: %s", strerror(-error));
        watch_await_level(&watch);
    }
}

struct group *group_connect(void)
{
    struct group *group;

    for (unsigned tries = 0; corosync_group_open("lernasd", &group); tries++) {
        if (tries == SECOND / COROSYNC_PAUSE)
            log_info("waiting for corosync");
        fiber_sleep(COROSYNC_PAUSE);
    }
    fiber_start(NULL, dispatch_forever, group);
    return group;
}

struct lone_group {
    struct group group;
    struct head_id head;
    const struct group_events *events;
    void *context;
};

struct echo {
    struct lone_group *lone;
    size_t size;
    uint8_t data[];
};

static void show_view(void *argument)
{
    struct lone_group *lone = argument;

    lone->events->view(
        lone->context,
        &(struct group_view){.ring = 1, .quorate = true, .voters = 1, .count = 1, .heads = {lone->head}});
}

static void lone_join(struct group *group, const struct group_events *events, void *context)
{
    struct lone_group *lone = CONTAINER_OF(group, struct lone_group, group);

    lone->events = events;
    lone->context = context;
    fiber_start(NULL, show_view, lone);
}

static void deliver(void *argument)
{
    struct echo *echo = argument;

    echo->lone->events->message(echo->lone->context, echo->lone->head, echo->data, echo->size);
    free(echo);
}

static void lone_send(struct group *group, const void *data, size_t size)
{
    struct echo *echo = memory_new(sizeof *echo + size);

    echo->lone = CONTAINER_OF(group, struct lone_group, group);
    echo->size = size;
    memcpy(echo->data, data, size);
    fiber_start(NULL, deliver, echo);
}

struct group *group_alone(struct head_id head)
{
    static struct lone_group lone = {.group = {.join = lone_join, .send = lone_send}};

    lone.head = head;
    return &lone.group;
}
