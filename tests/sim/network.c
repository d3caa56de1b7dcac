/* Links that behave like TCP: in order, and stalled while their path is blocked. A machine's address is its
 * number. */
#include "world.h"

#include <errno.h>
#include <stdlib.h>

#include "base/memory.h"
#include "tests/sim/fabric.h"

struct frame {
    struct list_link link;
    bool is_end;
    size_t size;
    uint8_t data[];
};

/* Never freed, since its peer and its frames in flight may outlive it. */
struct end {
    struct link link;
    struct list_link all;
    struct machine *machine;
    uint64_t life;
    struct end *peer;
    struct list outgoing;
    struct list incoming;
    bool broken;
    struct condition changed;
};

static struct list ends;

static uint64_t latency(void)
{
    return pick(20, one_in(100) ? 10000 : 300) * MICROSECOND;
}

static void notice(void *argument)
{
    condition_wake(&((struct end *)argument)->changed);
}

static bool alive(const struct end *end)
{
    return end->machine->life == end->life && end->machine->state != MACHINE_OFF;
}

static void carry(void *argument)
{
    struct end *end = argument;
    struct frame *frame = LIST_FRONT(&end->outgoing, struct frame, link);

    if (!alive(end->peer) || (!alive(end) && !end->broken))
        return;
    if (world.blocked[end->machine->number][end->peer->machine->number]) {
        schedule(200 * MILLISECOND, NULL, carry, end);
        return;
    }
    list_remove(&end->outgoing, &frame->link);
    list_append(&end->peer->incoming, &frame->link);
    schedule(0, end->peer->machine, notice, end->peer);
    if (end->outgoing.count)
        schedule(one_in(4) ? latency() : 0, NULL, carry, end);
}

static void post(struct end *end, const void *data, size_t size, bool is_end)
{
    struct frame *frame = memory_new(sizeof *frame + size);

    frame->is_end = is_end;
    frame->size = size;
    memcpy(frame->data, data, size);
    list_append(&end->outgoing, &frame->link);
    if (end->outgoing.count == 1)
        schedule(latency(), NULL, carry, end);
}

static void send_frame(struct link *link, const void *data, size_t size)
{
    struct end *end = CONTAINER_OF(link, struct end, link);

    world.messages++;
    world_record(end->machine->number, data, size);
    if (!end->broken)
        post(end, data, size, false);
}

static void close_end(struct end *end)
{
    if (!end->broken)
        post(end, "", 0, true);
    end->broken = true;
}

static void shut(struct link *link)
{
    close_end(CONTAINER_OF(link, struct end, link));
    notice(CONTAINER_OF(link, struct end, link));
}

static int receive(struct link *link, size_t limit, uint64_t deadline, struct bytes *bytes)
{
    struct end *end = CONTAINER_OF(link, struct end, link);

    while (!end->broken && !end->incoming.count) {
        if (!condition_wait_until(&end->changed, deadline))
            return -ETIMEDOUT;
    }
    struct frame *frame = LIST_FRONT(&end->incoming, struct frame, link);

    if (end->broken || frame->is_end)
        return -ECONNRESET;
    if (frame->size > limit)
        return -EMSGSIZE;
    bytes->size = 0;
    bytes_append(bytes, frame->data, frame->size);
    list_remove(&end->incoming, &frame->link);
    free(frame);
    return 0;
}

static struct end *end_new(struct machine *machine)
{
    struct end *end = memory_new(sizeof *end);

    end->link = (struct link){send_frame, receive, shut, shut};
    end->machine = machine;
    end->life = machine->life;
    list_append(&ends, &end->all);
    return end;
}

static void accept_end(void *argument)
{
    struct end *end = argument;

    end->machine->accept(end->machine->accept_context, &end->link);
}

static int connect_to(struct platform *platform, const char *address, uint64_t deadline, struct link **link)
{
    struct machine *from = CONTAINER_OF(platform, struct machine, platform);
    struct machine *to = &world.machines[strtoul(address, NULL, 10)];

    fiber_sleep(latency());
    if (!to->powered || world.blocked[from->number][to->number] || world.blocked[to->number][from->number]) {
        condition_wait_until(&(struct condition){0}, deadline);
        return -ETIMEDOUT;
    }
    if (!to->accept)
        return -ECONNREFUSED;
    struct end *near = end_new(from);

    near->peer = end_new(to);
    near->peer->peer = near;
    schedule(0, to, accept_end, near->peer);
    *link = &near->link;
    return 0;
}

static int listen_on(struct platform *platform, const char *address, link_acceptor *accept, void *context)
{
    struct machine *machine = CONTAINER_OF(platform, struct machine, platform);

    machine->accept = accept;
    machine->accept_context = context;
    return 0;
}

void network_attach(struct machine *machine)
{
    machine->platform.listen = listen_on;
    machine->platform.connect = connect_to;
    fabric_attach(machine);
}

void network_reset_links(const struct machine *machine)
{
    list_for_each (struct end, end, &ends, all) {
        if (end->machine == machine && end->life == machine->life)
            close_end(end);
    }
}
