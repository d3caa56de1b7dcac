/* The members and the ledger, given any messages from two other heads. Heads do not lie, so what they
 * conclude does not matter; but a release with a fault must not be able to crash the others. */
#include <errno.h>
#include <stdlib.h>

#include "base/bytes.h"
#include "base/log.h"
#include "base/memory.h"
#include "fuzz.h"
#include "membership/ledger.h"
#include "membership/members.h"
#include "membership/message.h"
#include "membership/release.h"

enum { MEMBERS, LEDGER, ECHOES_MAX = 64, MESSAGE_BYTES = 256 };

static const struct group_view view = {7, 1, true, 3, 3, {{1}, {2}, {3}}};

static struct {
    const struct group_events *events;
    void *context;
    struct bytes sent[ECHOES_MAX];
    unsigned sent_count;
    unsigned echoed;
} ring;

static void join(struct group *group, const struct group_events *events, void *context)
{
    ring.events = events;
    ring.context = context;
}

static void send_own(struct group *group, const void *data, size_t size)
{
    if (ring.sent_count < ECHOES_MAX)
        bytes_append(&ring.sent[ring.sent_count++], data, size);
}

static void echo(void)
{
    for (; ring.echoed < ring.sent_count; ring.echoed++)
        ring.events->message(ring.context, view.heads[0], ring.sent[ring.echoed].data,
                             ring.sent[ring.echoed].size);
}

/* Messages may have bytes after their ends, so the input is cut at fixed places. */
static void converse(const uint8_t *data, size_t size)
{
    ring.events->view(ring.context, &view);
    for (size_t done = 0, turn = 0; echo(), done < size; done += MESSAGE_BYTES, turn++) {
        size_t length = MIN(size - done, MESSAGE_BYTES);
        void *message = memory_copy(data + done, length);

        ring.events->message(ring.context, view.heads[1 + turn % 2], message, length);
        free(message);
    }
}

static int load(struct ledger_store *store, void **record, size_t *size)
{
    return -ENOENT;
}

static int save(struct ledger_store *store, const void *record, size_t size)
{
    return 0;
}

static void apply(void *context, struct ledger_number number, const void *data, size_t size)
{
    free(memory_copy(data, size));
}

static void changed(void *context)
{
}

static void try_members(struct group *group, const uint8_t *data, size_t size)
{
    const struct release *release = release_running();
    struct members *members = members_open(
        group, &(struct members_setup){{{1}, 1}, release->versions, release->count, .changed = changed});

    members_offer(members, "role", 1);
    converse(data, size);
    members_role(members, "role");
    members_level(members, "manager");
    members_state(members, members_leader(members));
    members_close(members);
}

static void try_ledger(struct group *group, const uint8_t *data, size_t size)
{
    struct ledger_store store = {load, save};
    struct ledger *ledger;

    if (ledger_open(group, &(struct ledger_setup){{1}, &store, apply}, &ledger))
        abort();
    converse(data, size);
    ledger_obstacle(ledger);
    ledger_close(ledger);
}

static void try(const uint8_t *data, size_t size)
{
    struct group group = {join, send_own};

    if (size)
        (*data == MEMBERS ? try_members : try_ledger)(&group, data + 1, size - 1);
    for (unsigned i = 0; i < ring.sent_count; i++)
        bytes_free(&ring.sent[i]);
    memset(&ring, 0, sizeof ring);
}

static void say_twice(struct bytes *seed, xdrproc_t codec, const void *message)
{
    _Alignas(4) uint8_t padded[MESSAGE_BYTES] = {0};

    if (!wire_encode(codec, message, padded, sizeof padded))
        abort();
    bytes_append(seed, padded, sizeof padded);
    bytes_append(seed, padded, sizeof padded);
    fuzz_seed(seed->data, seed->size);
}

static void sow(void)
{
    member_report report = {.life = 5,
                            .versions = {1, &(reported_version){"manager", 1, 2}},
                            .settled = {6, 1},
                            .members = {2, (reported_member[]){{2, 5}, {3, 5}}},
                            .offers = {1, &(reported_offer){"role", 2}},
                            .roles = {1, &(reported_role){"role", true, 3}}};
    struct bytes seed = {0};

    bytes_append(&seed, &(uint8_t){MEMBERS}, 1);
    for (member_act act = ACT_REPORT; act <= ACT_WITHDRAW; act++)
        say_twice(&seed, WIRE_CODEC(member_message),
                  &(member_message){view_tag_of(&view), act, "role", 1, act == ACT_REPORT ? &report : NULL});
    bytes_free(&seed);
    bytes_append(&seed, &(uint8_t){LEDGER}, 1);
    for (ledger_step step = STEP_REPORT; step <= STEP_RETRY; step++)
        say_twice(&seed, WIRE_CODEC(ledger_message),
                  &(ledger_message){view_tag_of(&view),
                                    0,
                                    step,
                                    true,
                                    {6, 6, {6, 1}},
                                    {{6, 1}, .author = 2, .data = {5, "entry"}}});
    bytes_free(&seed);
}

static void hush(enum log_level level, const char *line)
{
}

int main(int count, char **words)
{
    fuzz_init(count, words);
    log_set_sink(hush);
    sow();
    fuzz_run(try);
}
