/* What an operation costs in messages, whatever the number of heads. */
#include "tests/sim/story.h"

#include <stdio.h>

#include "rpc/channel.h"

enum { FILES = 40 };

static wire_handle root;

/* Each head has a directory of its own. */
static void work(void *argument)
{
    struct machine *machine = argument;
    wire_attributes attributes;
    char name[32];

    snprintf(name, sizeof name, "%u", machine->number);
    wire_handle directory = find_path(machine, root, name);

    for (unsigned i = 0; i < FILES; i++) {
        snprintf(name, sizeof name, "file %u", i);
        wire_handle file = make_marked(machine, directory, name, i, 2);

        expect_marked(machine, file, i, (struct range){0, 2});
        EXPECT_RESULT(ask_getattr(machine, file, &attributes), 0);
        EXPECT_RESULT(ask_remove(machine, directory, name, 0), 0);
    }
}

/* An idle head only renews its lease, and asks for the usage each second: a request and its answer each. */
static void expect_quiet(unsigned heads)
{
    enum { SECONDS = 2, REQUESTS = SECONDS * (SECOND / LEASE_RENEWAL + 1) };

    fiber_sleep(5 * SECOND);
    world.messages = 0;
    fiber_sleep(SECONDS * SECOND);
    EXPECT(world.messages <= 2 * REQUESTS * heads, "%u idle heads send %lu messages", heads, world.messages);
}

/* To create a file, write it stably, read it, stat it and remove it. Renewals are left out: their number
 * follows from how long the disks happen to take. */
static double messages_for_a_file(unsigned heads)
{
    struct wait_group fibers = {0};
    char name[32];

    cluster_plan(2, 2, 128, 1024 * MIB);
    root = cluster_up(heads);
    machines_for_each (machine)
        EXPECT_RESULT(ask_create(HEAD_AT(1), root, (snprintf(name, sizeof name, "%u", machine->number), name),
                                 S_IFDIR, NULL),
                      0);
    uint64_t began = clock_now();

    world.messages = 0;
    machines_for_each (machine)
        fiber_start(&fibers, work, machine);
    wait_group_wait(&fibers);
    uint64_t renewals = (clock_now() - began) / LEASE_RENEWAL * heads;

    return (double)(world.messages - 2 * renewals) / (heads * FILES);
}

static void count_messages(void *heads)
{
    double messages = messages_for_a_file(*(unsigned *)heads);

    fprintf(stderr, "%u heads: %.2f messages for a file\n", *(unsigned *)heads, messages);
    /* Three calls with their answers, and a release; and a little for chunks. */
    EXPECT(messages < 7.3, "that is too many");
    expect_quiet(*(unsigned *)heads);
}

static void the_messages_for_an_unshared_file_are_as_few_with_32_heads_as_with_3(void **state)
{
    for (const unsigned *heads = (unsigned[]){3, 8, 32, 0}; *heads; heads++)
        assert_true(world_run(1, count_messages, (void *)heads));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_messages_for_an_unshared_file_are_as_few_with_32_heads_as_with_3),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
