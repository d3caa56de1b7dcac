/* What the actors do to the very same things: exclusive creates, appends, overwriting several blocks, and a
 * lock. */
#include "actors.h"

#include <errno.h>
#include <stdio.h>
#include <sys/stat.h>

enum { CONTESTS_MAX = 4096, WHOLE_OFFSET = 3000, WHOLE_BYTES = 3 * BLOCK_BYTES };

struct log_record {
    uint32_t actor;
    uint32_t number;
    uint8_t filling[292];
};

static wire_handle directory;
static wire_handle log_file;
static wire_handle whole_file;
static unsigned contest;
static unsigned winners[CONTESTS_MAX];
static unsigned unknown_entries[CONTESTS_MAX];
static const struct actor *lock_holder;
static uint64_t locked_at;

void races_prepare(wire_handle races)
{
    directory = races;
    EXPECT(!ask_create(&world.machines[1], directory, "log", S_IFREG, &log_file) &&
               !ask_create(&world.machines[1], directory, "whole", S_IFREG, &whole_file),
           "cannot make the shared files");
}

static char *contest_name(unsigned number, char name[32])
{
    snprintf(name, 32, "contest %u", number);
    return name;
}

static void create_exclusively(struct actor *actor)
{
    unsigned entered = contest;
    char name[32];
    int result = ask_create(actor->machine, directory, contest_name(entered, name), S_IFREG, NULL);

    unknown_entries[entered] += actor_lost(actor, result);
    EXPECT(result == 0 || result == -EEXIST || result == HEAD_LOST, "an exclusive create gives %d", result);
    winners[entered] += result == 0;
    EXPECT(winners[entered] <= 1, "%s has two winners", name);
    if (entered == contest && result != 0 && contest + 1 < CONTESTS_MAX)
        contest++;
}

static void append(struct actor *actor)
{
    struct log_record record = {actor->number + 1, actor->appends_begun++};
    wire_piece piece = {PIECE_WRITTEN, log_file, 0, sizeof record, {sizeof record, (char *)&record}};
    wire_reply reply = {0};
    bool as_record = one_in(2);
    int result = as_record ? ask_update(actor->machine, LOCAL_APPEND, &piece, 1, &reply)
                           : ask_write(actor->machine,
                                       (wire_access){log_file, 0, sizeof record, WRITE_APPEND | WRITE_STABLE},
                                       &record);
    struct log_record found;

    if (actor_lost(actor, result))
        return;
    EXPECT(result == 0, "an append gives %d", result);
    ranges_add(&actor->appends_done, (struct range){record.number, record.number + 1});
    if (as_record &&
        !actor_lost(actor, ask_read(actor_choose_head(actor),
                                    (wire_access){log_file, reply.number, sizeof found}, &found)))
        EXPECT(memcmp(&found, &record, sizeof found) == 0, "a record is not at the offset that it was given");
}

static void overwrite_or_read(struct actor *actor)
{
    wire_access access = {whole_file, WHOLE_OFFSET, WHOLE_BYTES};
    uint8_t bytes[WHOLE_BYTES];

    memset(bytes, (int)pick(1, UINT8_MAX), sizeof bytes);
    int result =
        one_in(2) ? ask_write(actor->machine, access, bytes) : ask_read(actor->machine, access, bytes);

    EXPECT(actor_lost(actor, result) || result == 0 ||
               (result == WHOLE_BYTES && memcmp(bytes, bytes + 1, WHOLE_BYTES - 1) == 0),
           "a read has seen part of a write (%d)", result);
}

static int set_lock(struct actor *actor, wire_lock_kind kind)
{
    wire_lock lock = {.owner = actor->number, .kind = kind, .range = {0, 1}};
    int result =
        actor->machine->life == actor->life
            ? ask_server(actor->machine, whole_file, (wire_arguments){CALL_LOCK, .as.lock = lock}, NULL)
            : HEAD_LOST;

    EXPECT(actor_lost(actor, result) || result == 0 || result == -EAGAIN, "a lock gives %d", result);
    return result;
}

/* A lock outlives the metadata server. It goes only with its own head, lost or shut down. */
static void hold_lock(struct actor *actor)
{
    uint64_t asked_at = world.now;

    if (set_lock(actor, LOCK_EXCLUSIVE))
        return;
    EXPECT(!lock_holder || !lock_holder->machine->head || lock_holder->machine->life != lock_holder->life ||
               locked_at <= troubled_until[lock_holder->machine->number] ||
               asked_at <= troubled_until[actor->machine->number],
           "two actors have the lock");
    lock_holder = actor;
    locked_at = asked_at;
    fiber_sleep(pick(0, 500) * MILLISECOND);
    if (lock_holder == actor)
        lock_holder = NULL;
    set_lock(actor, LOCK_NONE);
}

void races_step(struct actor *actor)
{
    void (*const steps[])(struct actor *) = {
        create_exclusively, create_exclusively, append,   append, overwrite_or_read,
        overwrite_or_read,  overwrite_or_read,  hold_lock};

    actor_choose_head(actor);
    steps[pick(0, COUNT_OF(steps) - 1)](actor);
}

static void verify_log(struct actor *actors)
{
    struct ranges found[ACTORS] = {0};
    struct log_record record;

    for (uint64_t offset = 0;; offset += sizeof record) {
        int got;

        do
            got =
                ask_read(actor_choose_head(actors), (wire_access){log_file, offset, sizeof record}, &record);
        while (actor_lost(actors, got));
        if (got == 0)
            break;
        struct range number = {record.number, record.number + 1};

        EXPECT(got == sizeof record && record.actor - 1 < ACTORS &&
                   record.number < actors[record.actor - 1].appends_begun,
               "the log has a record that nobody appended (%d)", got);
        EXPECT(!ranges_overlap(&found[record.actor - 1], number), "the log has a record twice");
        ranges_add(&found[record.actor - 1], number);
    }
    for (unsigned i = 0; i < ACTORS; i++) {
        for (size_t j = 0; j < actors[i].appends_done.count; j++)
            EXPECT(ranges_cover(&found[i], actors[i].appends_done.items[j]),
                   "the log has lost a record of actor %u", i);
    }
}

void races_verify(struct actor *actors)
{
    wire_attributes found;
    char name[32];

    verify_log(actors);
    for (unsigned number = 0; number <= contest; number++) {
        int result;

        do
            result = ask_lookup(actor_choose_head(actors), directory, contest_name(number, name), &found);
        while (actor_lost(actors, result));
        EXPECT(winners[number] ? result == 0 : result == -ENOENT || unknown_entries[number],
               "%s has %u winners, and a lookup gives %d", name, winners[number], result);
    }
}
