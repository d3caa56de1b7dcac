#include "fake_group.h"

#include <stdlib.h>
#include <string.h>

#include "base/macros.h"
#include "base/memory.h"

struct event {
    struct event *next;
    struct group_view view; /* if there is no sender */
    struct head_id sender;
    size_t size;
    char data[];
};

struct fake_head {
    struct group group;
    const struct group_events *events;
    void *context;
    uint64_t ring; /* the latest that it was put in; 0 if none */
    bool deaf;     /* it missed a message of that ring, and so gets no later one */
    bool broken;   /* that ring has lost a member */
    struct event *outbox;
    struct event *inbox;
};

struct fake_network {
    unsigned count;
    uint64_t random;
    uint64_t ring;
    head_set running;
    struct fake_head heads[HEAD_MAX + 1];
};

unsigned fake_random(struct fake_network *network, unsigned bound)
{
    network->random = network->random * 6364136223846793005U + 1442695040888963407U;
    return (unsigned)(network->random >> 33) % bound;
}

static struct event *push(struct event **queue, const void *data, size_t size)
{
    while (*queue)
        queue = &(*queue)->next;
    *queue = memory_new(sizeof(**queue) + size);
    (*queue)->size = size;
    memcpy((*queue)->data, data, size);
    return *queue;
}

static struct event *pop(struct event **queue)
{
    struct event *event = *queue;

    *queue = event->next;
    return event;
}

static void join(struct group *group, const struct group_events *events, void *context)
{
    struct fake_head *head = CONTAINER_OF(group, struct fake_head, group);

    head->events = events;
    head->context = context;
}

static void enqueue(struct group *group, const void *data, size_t size)
{
    push(&CONTAINER_OF(group, struct fake_head, group)->outbox, data, size);
}

struct fake_network *fake_network_new(unsigned heads, uint64_t seed)
{
    struct fake_network *network = memory_new(sizeof(*network));

    network->count = heads;
    network->random = seed * 0x9e3779b97f4a7c15U;
    return network;
}

void fake_network_free(struct fake_network *network)
{
    for (unsigned head = 1; head <= network->count; head++)
        fake_crash(network, head);
    free(network);
}

struct group *fake_start(struct fake_network *network, unsigned head)
{
    network->heads[head] = (struct fake_head){.group = {.join = join, .send = enqueue}};
    network->running |= ONLY(head);
    return &network->heads[head].group;
}

static void leave_ring(struct fake_network *network, unsigned leaver)
{
    for (unsigned head = 1; head <= network->count; head++)
        network->heads[head].broken |= network->heads[head].ring == network->heads[leaver].ring;
    network->heads[leaver].ring = 0;
}

void fake_crash(struct fake_network *network, unsigned head)
{
    while (network->heads[head].inbox)
        free(pop(&network->heads[head].inbox));
    while (network->heads[head].outbox)
        free(pop(&network->heads[head].outbox));
    leave_ring(network, head);
    network->running &= ~ONLY(head);
}

head_set fake_running(const struct fake_network *network)
{
    return network->running;
}

void fake_connect(struct fake_network *network, head_set side, bool quorate)
{
    struct group_view view = {
        .ring = ++network->ring, .change = 1, .quorate = quorate, .voters = network->count};

    for (unsigned head = 1; head <= network->count; head++)
        if (side & network->running & ONLY(head))
            view.heads[view.count++] = HEAD(head);
    for (unsigned i = 0; i < view.count; i++)
        leave_ring(network, view.heads[i].number);
    for (unsigned i = 0; i < view.count; i++) {
        struct fake_head *head = &network->heads[view.heads[i].number];

        head->ring = view.ring;
        head->deaf = false;
        head->broken = false;
        push(&head->inbox, "", 0)->view = view;
    }
}

void fake_partition(struct fake_network *network, head_set side)
{
    fake_connect(network, side, 2 * head_set_count(side & network->running) > network->count);
}

/* A broken ring goes on delivering for a while, to fewer and fewer. */
static void order_message(struct fake_network *network, unsigned sender)
{
    struct event *message = pop(&network->heads[sender].outbox);

    for (unsigned number = 1; number <= network->count; number++) {
        struct fake_head *head = &network->heads[number];

        if (head->ring != network->heads[sender].ring)
            continue;
        head->deaf |= head->broken && number != sender && fake_random(network, 3) == 0;
        if (!head->deaf)
            push(&head->inbox, message->data, message->size)->sender = HEAD(sender);
    }
    free(message);
}

static void deliver_event(struct fake_head *head)
{
    struct event *event = pop(&head->inbox);

    if (event->sender.number)
        head->events->message(head->context, event->sender, event->data, event->size);
    else
        head->events->view(head->context, &event->view);
    free(event);
}

bool fake_step(struct fake_network *network)
{
    unsigned first = fake_random(network, 2 * network->count);

    for (unsigned i = first; i < first + 2 * network->count; i++) {
        unsigned number = i / 2 % network->count + 1;
        struct fake_head *head = &network->heads[number];

        if (i % 2 && head->outbox && head->ring && !head->deaf) {
            order_message(network, number);
            return true;
        }
        if (i % 2 == 0 && head->inbox) {
            deliver_event(head);
            return true;
        }
    }
    return false;
}

void fake_run(struct fake_network *network)
{
    for (unsigned steps = 0; fake_step(network); steps++)
        if (steps > 1000000)
            abort();
}
