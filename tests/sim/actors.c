#include "actors.h"

#include <stdio.h>
#include <sys/stat.h>

#include "base/log.h"

static struct actor actors[ACTORS];
static struct wait_group fibers;

struct machine *actor_choose_head(struct actor *actor)
{
    struct machine *machine = actor->machine;

    /* Staying with a head warms its cache; a paused one holds the actor up, so it is seldom chosen. */
    if (!machine || one_in(2))
        machine = &world.machines[pick(1, world.machine_count)];
    while (!machine->head || world.now < stale_until[machine->number] ||
           (machine->state == MACHINE_PAUSED && !one_in(20))) {
        fiber_sleep(MILLISECOND);
        machine = &world.machines[pick(1, world.machine_count)];
    }
    actor->life = machine->life;
    return actor->machine = machine;
}

bool actor_lost(struct actor *actor, int result)
{
    log_debug("actor %u: head %u answers %d", actor->number, actor->machine->number, result);
    world_record(actor->number, &result, sizeof result);
    if (result == HEAD_LOST)
        cluster_await(actor->machine, actor->life);
    return result == HEAD_LOST;
}

static wire_handle make(wire_handle directory, const char *name, uint32_t mode)
{
    wire_handle made;
    int error = ask_create(&world.machines[1], directory, name, mode, &made);

    EXPECT(!error, "cannot make %s: %d", name, error);
    return made;
}

void actors_prepare(wire_handle root)
{
    wire_handle shared = make(root, "shared", S_IFDIR | ACCESSPERMS);
    wire_handle pieces = make(root, "pieces", S_IFREG | DEFFILEMODE);
    char name[32];

    for (struct actor *actor = actors; actor < actors + ACTORS; actor++) {
        actor->number = actor - actors;
        actor->pieces = (struct contents){.file = pieces, .in_pieces = true, .version_count = 1};
        actor->directories[0] = shared;
        for (unsigned i = 1; i < DIRECTORIES; i++) {
            snprintf(name, sizeof name, "directory %u.%u", actor->number, i);
            actor->directories[i] = make(i == 1 ? root : actor->directories[1], name, S_IFDIR | ACCESSPERMS);
        }
    }
    races_prepare(make(root, "races", S_IFDIR | ACCESSPERMS));
    services_prepare(root);
    quotas_prepare(root);
    logs_prepare(root);
}

static void act(void *argument)
{
    struct actor *actor = argument;

    while (actor->steps_left) {
        const struct object *object = actor->places[pick(0, PLACES - 1)];

        actor->steps_left--;
        if (one_in(10))
            services_step(actor);
        if (one_in(8))
            quotas_step(actor);
        if (one_in(16))
            logs_step(actor);
        if (one_in(8))
            races_step(actor);
        else if (one_in(7))
            contents_step(actor, &actor->pieces);
        else if (object && object->contents && !one_in(4))
            contents_step(actor, object->contents);
        else
            names_step(actor);
        if (one_in(4))
            fiber_sleep(pick(0, one_in(4) ? 400 : 10) * MILLISECOND);
    }
}

void actors_start(unsigned steps)
{
    for (struct actor *actor = actors; actor < actors + ACTORS; actor++) {
        actor->steps_left = steps;
        fiber_start(&fibers, act, actor);
    }
}

bool actors_busy(void)
{
    return fibers.count;
}

void actors_hurry(unsigned steps)
{
    for (struct actor *actor = actors; actor < actors + ACTORS; actor++)
        actor->steps_left = MIN(actor->steps_left, steps);
}

void actors_verify(void)
{
    const char *report;
    int faults;

    wait_group_wait(&fibers);
    for (struct actor *actor = actors; actor < actors + ACTORS; actor++) {
        names_verify(actor);
        contents_settle(actor, &actor->pieces);
        for (unsigned place = 0; place < PLACES; place++) {
            if (actor->places[place] && actor->places[place]->contents)
                contents_settle(actor, actor->places[place]->contents);
        }
    }
    races_verify(actors);
    services_verify(actors);
    quotas_verify(actors);
    logs_verify(actors);
    do
        faults = ask_check(actor_choose_head(actors), &report);
    while (actor_lost(actors, faults));
    EXPECT(faults == 0, "the check gives %d:\n%s", faults, report);
}
