#include "coding.h"

#include <stdio.h>

#include "actors.h"
#include "story.h"

enum { FILES = 3 };

static wire_handle top;
static wire_handle files[FILES];
static unsigned blocks;
static struct wait_group fibers;

static const char *const names[FILES] = {"kept", "gaps", "doomed"};

void coding_plan(uint32_t chunk_blocks)
{
    unsigned data = pick(2, 3);
    unsigned parity = pick(1, GROUP_PARITY_MAX);

    cluster_plan_parity(data + parity + pick(0, 1), data, parity, chunk_blocks, 160 * MIB);
    world.format_1 = false;
    world.eager = true;
}

void coding_choose_layout(unsigned disks, char *request, size_t size)
{
    unsigned parity = pick(1, MIN(MAX(disks, 3) - 2, GROUP_PARITY_MAX));

    snprintf(request, size, "{'do': 'volume-set-layout', 'copies': %u, 'data_columns': %u}", parity + 1,
             one_in(4) ? 0 : (unsigned)pick(2, MAX(disks - parity, 2)));
}

/* The first two take turns within their chunks. */
void coding_prepare(wire_handle root)
{
    enum { RUN = 8 };

    if (!world.layout.data_columns)
        return;
    blocks = world.layout.data_columns * world.geometry.chunk_blocks;
    EXPECT_RESULT(ask_create(HEAD_AT(1), root, "coded", S_IFDIR | ACCESSPERMS, &top), 0);
    for (unsigned i = 0; i < FILES; i++)
        EXPECT_RESULT(ask_create(HEAD_AT(1), top, names[i], S_IFREG | DEFFILEMODE, &files[i]), 0);
    for (unsigned block = 0; block < 2 * blocks; block += RUN) {
        unsigned first = block / (2 * RUN) * RUN;

        EXPECT_RESULT(write_marked(HEAD_AT(1), files[block / RUN % 2], 1, (struct range){first, first + RUN},
                                   WRITE_STABLE),
                      0);
    }
    EXPECT_RESULT(write_marked(HEAD_AT(1), files[2], 1, (struct range){0, 2 * blocks}, WRITE_STABLE), 0);
}

static void meddle(void *reshapes)
{
    struct actor meddler = {.number = ACTORS};
    char request[128];

    for (unsigned next = 1; actors_busy(); fiber_sleep(pick(1, 1500) * MILLISECOND)) {
        if (next < FILES && one_in(2))
            actor_lost(&meddler, ask_remove(actor_choose_head(&meddler), top, names[next++], 0));
        coding_choose_layout(world.disk_count, request, sizeof request);
        if (reshapes && one_in(2))
            actor_lost(&meddler, ask_admin(actor_choose_head(&meddler), NULL, "%s", request));
    }
}

void coding_start(bool reshapes)
{
    if (world.layout.data_columns)
        fiber_start(&fibers, meddle, reshapes ? &fibers : NULL);
}

/* With as many disks unreadable as the layout now survives, so the parity is what is read. */
void coding_verify(void)
{
    const json_t *volume;

    if (!world.layout.data_columns)
        return;
    wait_group_wait(&fibers);
    fiber_sleep(5 * SECOND); /* a head that was paused has yet to learn that it is dead */
    faults_await_health();
    for (bool busy = true; busy; fiber_sleep(300 * MILLISECOND)) {
        const json_t *jobs = ADMIN(HEAD_AT(1), "{'do': 'job-list'}");

        volume = ADMIN(HEAD_AT(1), "{'do': 'volume-show'}");
        busy = !json_is_true(json_object_get(volume, "whole"));
        for (size_t i = 0; i < count_in(jobs, "jobs"); i++)
            busy |= json_is_null(json_object_get(entry_in(jobs, "jobs", i), "ended"));
    }
    const json_t *scrub = await_job(HEAD_AT(1), ADMIN(HEAD_AT(1), "{'do': 'volume-scrub'}"));

    EXPECT_TEXT(text_in(scrub, "state"), "done");
    EXPECT(world.disks_may_fail || !number_in(scrub, "found"),
           "a scrub finds damage, though no disk has failed");
    /* As on real disks, no node may straddle two columns. */
    for (json_int_t spared = 1;
         unit_blocks(&world.geometry) >= NODE_BLOCKS && spared < number_in(volume, "copies"); spared++)
        world.unreadable |= 1U << pick(0, world.disk_count - 1);
    expect_marked(HEAD_AT(2), files[0], 1, (struct range){0, blocks});
    world.unreadable = 0;
}
