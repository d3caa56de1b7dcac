/* The process group, with corosync's timing: a ring that has lost a member carries nothing until that is
 * noticed, and a paused member believes in its old view for a while after it goes on. */
#include "world.h"

#include <stdlib.h>

#include "base/memory.h"

struct notice {
    struct list_link link;
    struct group_view view; /* count 0: a message */
    struct head_id sender;
    size_t size;
    uint8_t data[];
};

struct member {
    struct group group;
    struct machine *machine;
    uint64_t life;
    const struct group_events *events;
    void *context;
    struct group_view view;
    struct list unsent;
    struct list inbox;
};

static struct member *members[MACHINES_MAX + 1];
static uint64_t ring;

static bool present(unsigned number)
{
    const struct machine *machine = &world.machines[number];

    return members[number] && members[number]->life == machine->life && machine->state == MACHINE_RUNNING;
}

static void deliver(void *argument)
{
    struct member *member = argument;
    struct notice *notice = LIST_FRONT(&member->inbox, struct notice, link);

    list_remove(&member->inbox, &notice->link);
    if (notice->view.count)
        member->events->view(member->context, &notice->view);
    else
        member->events->message(member->context, notice->sender, notice->data, notice->size);
    free(notice);
}

static void tell(struct member *member, const struct notice *notice)
{
    struct notice *copy = memory_copy(notice, sizeof *notice + notice->size);

    list_append(&member->inbox, &copy->link);
    schedule(pick(100, one_in(20) ? 50000 : 2000) * MICROSECOND, member->machine, deliver, member);
}

static bool ring_whole(const struct member *member)
{
    for (unsigned i = 0; i < member->view.count; i++) {
        unsigned other = member->view.heads[i].number;

        if (!present(other) || members[other]->view.ring != member->view.ring ||
            world.side[other] != world.side[member->machine->number])
            return false;
    }
    return member->view.count;
}

static void transmit(void *argument)
{
    struct member *member = argument;

    if (member != members[member->machine->number] || !ring_whole(member))
        return;
    list_for_each (struct notice, notice, &member->unsent, link) {
        list_remove(&member->unsent, &notice->link);
        for (unsigned i = 0; i < member->view.count; i++)
            tell(members[member->view.heads[i].number], notice);
        free(notice);
    }
}

static void review_side(unsigned side)
{
    struct notice notice = {.view = {.ring = ring + 1, .voters = world.machine_count}};
    struct group_view *view = &notice.view;
    unsigned votes = 0;
    bool same = true;

    machines_for_each (machine) {
        if (world.side[machine->number] != side)
            continue;
        votes += machine->powered && machine->state != MACHINE_PAUSED;
        if (present(machine->number))
            view->heads[view->count++].number = machine->number;
    }
    view->quorate = 2 * votes > world.machine_count;
    for (unsigned i = 0; i < view->count; i++) {
        const struct member *member = members[view->heads[i].number];

        same &=
            ring_whole(member) && member->view.count == view->count && member->view.quorate == view->quorate;
    }
    ring += !same;
    for (unsigned i = 0; i < view->count; i++) {
        struct member *member = members[view->heads[i].number];

        if (!same) {
            member->view = *view;
            tell(member, &notice);
        }
        schedule(pick(100, 1000) * MICROSECOND, NULL, transmit, member);
    }
}

static void review(void *unused)
{
    for (unsigned side = 0; side <= MACHINES_MAX; side++)
        review_side(side);
}

void group_disturb(void)
{
    schedule(pick(1, one_in(3) ? 100 : 1100) * MILLISECOND, NULL, review, NULL);
}

static void join(struct group *group, const struct group_events *events, void *context)
{
    struct member *member = CONTAINER_OF(group, struct member, group);

    member->events = events;
    member->context = context;
    members[member->machine->number] = member;
    schedule(pick(1, 20) * MILLISECOND, NULL, review, NULL);
}

static void send_message(struct group *group, const void *data, size_t size)
{
    struct member *member = CONTAINER_OF(group, struct member, group);
    struct notice *notice = memory_new(sizeof *notice + size);

    notice->sender.number = member->machine->number;
    notice->size = size;
    memcpy(notice->data, data, size);
    list_append(&member->unsent, &notice->link);
    schedule(pick(100, 1000) * MICROSECOND, NULL, transmit, member);
}

struct group *group_of(struct machine *machine)
{
    struct member *member = memory_new(sizeof *member);

    *member = (struct member){.group = {join, send_message}, .machine = machine, .life = machine->life};
    return &member->group;
}
