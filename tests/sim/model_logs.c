/* Bursts of stable writes through one head, as a database makes them, so that its log is in use when a fault
 * comes, or a recall, a snapshot or a clone. All the actors' pages lie in one file. */
#include "actors.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/log.h"
#include "story.h"

enum { WRITERS = 4, PAGES_EACH = 3, PAGES = WRITERS * PAGES_EACH, WORDS = BLOCK_BYTES / sizeof(uint32_t) };

/* A page is full of its version. It may have any from the last that was acknowledged on. */
struct table_model {
    uint32_t acknowledged[PAGES];
    uint32_t begun[PAGES];
    wire_handle copy;
};

struct writer {
    struct actor *actor;
    unsigned number;
    int result;
};

static wire_handle root;
static wire_handle table;
static struct table_model models[ACTORS];

void logs_prepare(wire_handle share)
{
    char name[32];

    root = share;
    EXPECT_RESULT(ask_create(HEAD_AT(1), root, "table", S_IFREG, &table), 0);
    for (unsigned i = 0; i < ACTORS; i++) {
        snprintf(name, sizeof name, "table copy %u", i);
        EXPECT_RESULT(ask_create(HEAD_AT(1), root, name, S_IFREG, &models[i].copy), 0);
    }
}

static uint64_t offset_of(const struct actor *actor, unsigned page)
{
    return ((uint64_t)actor->number * PAGES + page) * BLOCK_BYTES;
}

static void write_pages(void *argument)
{
    struct writer *writer = argument;
    struct table_model *model = &models[writer->actor->number];
    struct machine *machine = writer->actor->machine;
    uint32_t words[WORDS];

    for (unsigned left = pick(1, 4); left && !writer->result; left--) {
        unsigned page = writer->number * PAGES_EACH + pick(0, PAGES_EACH - 1);

        if (machine->life != writer->actor->life || !machine->head)
            return;
        model->begun[page]++;
        for (unsigned i = 0; i < WORDS; i++)
            words[i] = model->begun[page];
        writer->result = ask_write(
            machine, (wire_access){table, offset_of(writer->actor, page), BLOCK_BYTES, WRITE_STABLE}, words);
        if (!writer->result)
            model->acknowledged[page] = model->begun[page];
    }
}

/* With `settles`, what is found must stay. */
static void expect_pages(struct actor *actor, wire_handle file, const char *what, bool settles)
{
    struct table_model *model = &models[actor->number];
    uint32_t words[PAGES][WORDS];
    int got;

    do {
        memset(words, 0, sizeof words);
        got =
            ask_read(actor_choose_head(actor), (wire_access){file, offset_of(actor, 0), sizeof words}, words);
    } while (actor_lost(actor, got));
    EXPECT(got >= 0, "actor %u: reading %s gives %d", actor->number, what, got);
    for (unsigned page = 0; page < PAGES; page++) {
        uint32_t found = words[page][0];

        EXPECT(found >= model->acknowledged[page] && found <= model->begun[page] &&
                   memcmp(words[page], words[page] + 1, BLOCK_BYTES - sizeof found) == 0,
               "actor %u: page %u of %s has version %u, but %u was acknowledged", actor->number, page, what,
               found, model->acknowledged[page]);
        if (settles)
            model->acknowledged[page] = found;
    }
}

static void expect_in_snapshot(struct actor *actor)
{
    static unsigned snapshots;
    wire_attributes found = {.handle = root};
    char name[32];

    snprintf(name, sizeof name, "table %u", ++snapshots);
    int result = ask_admin(actor_choose_head(actor), NULL,
                           "{'do': 'snapshot-create', 'share': 'data', 'name': '%s'}", name);

    if (actor_lost(actor, result))
        return;
    EXPECT(result == 0, "a snapshot gives %d", result);
    for (const char **step = (const char *[]){".snapshots", name, "table", NULL}; *step; step++) {
        wire_handle directory = found.handle;

        while (actor_lost(actor, result = ask_lookup(actor_choose_head(actor), directory, *step, &found)))
            continue;
        EXPECT(result == 0, "looking up %s gives %d", *step, result);
    }
    expect_pages(actor, found.handle, "a snapshot", false);
    actor_lost(actor, ask_admin(actor_choose_head(actor), NULL,
                                "{'do': 'snapshot-delete', 'share': 'data', 'name': '%s'}", name));
}

/* A clone may do less than it is asked, as at the file's end. */
static void expect_in_clone(struct actor *actor)
{
    wire_handle copy = models[actor->number].copy;
    wire_cloning cloning = {offset_of(actor, 0), copy, offset_of(actor, 0), (uint64_t)PAGES * BLOCK_BYTES};
    wire_reply reply = {0};
    int result = ask_server(actor_choose_head(actor), table,
                            (wire_arguments){CALL_CLONE_RANGE, .as.cloning = cloning}, &reply);

    if (!actor_lost(actor, result) && result == 0 && reply.number == cloning.length)
        expect_pages(actor, copy, "a clone", false);
}

void logs_step(struct actor *actor)
{
    struct writer writers[WRITERS];
    struct wait_group fibers = {0};
    unsigned count = pick(1, WRITERS);
    unsigned sequel = pick(0, 7);
    bool lost = false;

    actor_choose_head(actor);
    log_debug("actor %u: a burst through head %u", actor->number, actor->machine->number);
    if (one_in(6))
        faults_invite(actor->machine);
    for (unsigned i = 0; i < count; i++) {
        writers[i] = (struct writer){actor, i, 0};
        fiber_start(&fibers, write_pages, &writers[i]);
    }
    wait_group_wait(&fibers);
    for (unsigned i = 0; i < count; i++) {
        lost |= actor_lost(actor, writers[i].result);
        EXPECT(!writers[i].result || writers[i].result == HEAD_LOST, "a stable write gives %d",
               writers[i].result);
    }
    if (lost || sequel < 2)
        expect_pages(actor, table, "the table", true);
    else if (sequel == 2)
        expect_in_snapshot(actor);
    else if (sequel == 3)
        expect_in_clone(actor);
}

void logs_verify(struct actor *actors)
{
    for (unsigned i = 0; i < ACTORS; i++)
        expect_pages(&actors[i], table, "the table", true);
}
