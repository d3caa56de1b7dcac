/* The state in these tests is a list of changes, one byte pair each, so that a lost or doubled one shows. */
#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <cmocka.h>

#include "base/log.h"
#include "base/macros.h"
#include "base/memory.h"
#include "fake_group.h"
#include "membership/ledger_file.h"
#include "membership/ledger_witness.h"

enum { SEEDS = 3000, CHANGES_MAX = 256, PENDING = 1 };

static const head_set ALL = UINT32_MAX;

struct history {
    size_t count;
    uint16_t changes[CHANGES_MAX];
};

struct head {
    struct ledger *ledger;
    struct ledger_store store;
    void *saved;
    size_t saved_size;
    bool disk_full;
    bool damaged;
    struct ledger_witness witness;
    ledger_mark mark;
    struct history applied;
    uint16_t proposed;
};

static struct {
    struct fake_network *network;
    struct head heads[HEAD_MAX + 1];
    struct history longest; /* that any head has applied */
    uint16_t last_change;
    int outcomes[CHANGES_MAX];
} world;

static int load(struct ledger_store *store, void **record, size_t *size)
{
    struct head *head = CONTAINER_OF(store, struct head, store);

    if (head->damaged)
        return -EBADMSG;
    if (!head->saved)
        return -ENOENT;
    *record = memory_copy(head->saved, head->saved_size);
    *size = head->saved_size;
    return 0;
}

static int save(struct ledger_store *store, const void *record, size_t size)
{
    struct head *head = CONTAINER_OF(store, struct head, store);

    if (head->disk_full)
        return -ENOSPC;
    free(head->saved);
    head->saved = memory_copy(record, size);
    head->saved_size = size;
    head->damaged = false;
    return 0;
}

static int exchange(struct ledger_witness *witness, const ledger_mark *own, ledger_mark *other)
{
    struct head *head = CONTAINER_OF(witness, struct head, witness);

    head->mark = *own;
    *other = world.heads[head == &world.heads[1] ? 2 : 1].mark;
    return 0;
}

/* Whatever any head ever applies must be a beginning of one and the same history. */
static void apply(void *context, struct ledger_number number, const void *data, size_t size)
{
    struct history *applied = &((struct head *)context)->applied;

    assert_true(size / sizeof(uint16_t) > applied->count);
    assert_memory_equal(data, world.longest.changes, MIN(size, world.longest.count * sizeof(uint16_t)));
    applied->count = size / sizeof(uint16_t);
    memcpy(applied->changes, data, size);
    if (applied->count > world.longest.count)
        world.longest = *applied;
}

static void done(void *context, int status)
{
    struct head *head = context;

    assert_int_equal(world.outcomes[head->proposed], PENDING);
    world.outcomes[head->proposed] = status;
}

static void start(unsigned number)
{
    struct head *head = &world.heads[number];
    struct ledger_setup setup = {HEAD(number), &head->store, apply, NULL, head};

    head->store = (struct ledger_store){load, save};
    head->witness.exchange = exchange;
    head->applied.count = 0;
    assert_int_equal(ledger_open(fake_start(world.network, number), &setup, &head->ledger), 0);
    ledger_set_witness(head->ledger, &head->witness);
}

static void crash(unsigned number)
{
    struct head *head = &world.heads[number];

    if (world.outcomes[head->proposed] == PENDING)
        world.outcomes[head->proposed] = -ECONNABORTED;
    fake_crash(world.network, number);
    ledger_close(head->ledger);
    head->ledger = NULL;
}

/* Always with a quorum: the ledger must be safe even where corosync is wrong. */
static void settle(head_set side)
{
    fake_connect(world.network, side, true);
    fake_run(world.network);
}

static int dissolve(void **state)
{
    for (unsigned head = 1; head <= HEAD_MAX; head++) {
        ledger_close(world.heads[head].ledger);
        free(world.heads[head].saved);
    }
    if (world.network)
        fake_network_free(world.network);
    memset(&world, 0, sizeof(world));
    return 0;
}

static void form(unsigned count, uint64_t seed)
{
    dissolve(NULL);
    world.network = fake_network_new(count, seed);
    for (unsigned head = 1; head <= count; head++)
        start(head);
    settle(ALL);
}

static int propose(unsigned number)
{
    struct head *head = &world.heads[number];
    struct history next = head->applied;
    uint16_t change = ++world.last_change;

    next.changes[next.count++] = change;

    int error = ledger_propose(head->ledger, next.changes, next.count * sizeof(uint16_t), done, head);

    world.outcomes[change] = error ? error : PENDING;
    if (!error)
        head->proposed = change;
    return error;
}

static int change(unsigned head)
{
    propose(head);
    fake_run(world.network);
    return world.outcomes[world.last_change];
}

static void of_two_proposals_on_one_entry_one_is_stale(void **state)
{
    form(3, 1);
    assert_int_equal(propose(1), 0);
    assert_int_equal(propose(2), 0);
    assert_int_equal(propose(2), -EBUSY);
    fake_run(world.network);
    assert_int_equal(world.outcomes[1] + world.outcomes[2], -ESTALE);
    assert_int_equal(world.heads[3].applied.count, 1);
}

static void a_change_of_view_only_delays_a_proposal(void **state)
{
    for (unsigned steps = 0; steps < 30; steps++) {
        form(3, steps);
        assert_int_equal(propose(1), 0);
        for (unsigned i = 0; i < steps; i++)
            fake_step(world.network);
        crash(3);
        settle(ALL);
        assert_int_equal(world.outcomes[1], 0);
        assert_int_equal(world.heads[2].applied.count, 1);
    }
}

static void a_head_that_was_away_catches_up_from_any_majority(void **state)
{
    form(3, 1);
    settle(ONLY(1) | ONLY(2));
    assert_int_equal(change(1), 0);
    crash(1);
    crash(2);
    start(2);
    settle(ALL);
    assert_true(ledger_current(world.heads[3].ledger));
    assert_int_equal(world.heads[3].applied.count, 1);
}

static void a_damaged_copy_is_replaced_but_never_by_one_that_may_be_older(void **state)
{
    form(3, 1);
    settle(ONLY(1) | ONLY(2));
    assert_int_equal(change(1), 0);
    crash(1);
    crash(2);
    world.heads[2].damaged = true;
    start(2);
    settle(ALL);
    assert_false(ledger_current(world.heads[3].ledger));
    assert_non_null(strstr(ledger_obstacle(world.heads[3].ledger), "damaged"));
    start(1);
    settle(ALL);
    assert_true(ledger_repaired(world.heads[2].ledger));
    assert_int_equal(world.heads[2].applied.count, 1);
}

static void a_minority_changes_nothing(void **state)
{
    form(3, 1);
    settle(ONLY(1));
    assert_int_equal(change(1), -ENOLINK);
    assert_non_null(strstr(ledger_obstacle(world.heads[1].ledger), "majority"));
}

static void an_entry_needs_a_majority_of_working_disks(void **state)
{
    form(3, 1);
    world.heads[2].disk_full = true;
    assert_int_equal(change(1), 0);
    world.heads[3].disk_full = true;
    assert_int_equal(change(1), -ECONNABORTED);
    assert_int_equal(world.longest.count, 1);
    assert_non_null(strstr(ledger_obstacle(world.heads[3].ledger), "cannot save"));

    world.heads[3].disk_full = false;
    ledger_retry(world.heads[1].ledger);
    fake_run(world.network);
    assert_int_equal(change(1), 0);
}

static void either_of_two_heads_goes_on_alone_with_the_witness(void **state)
{
    form(2, 1);
    assert_int_equal(change(1), 0);
    settle(ONLY(1));
    assert_true(ledger_current(world.heads[1].ledger));
    crash(1);
    settle(ONLY(2));
    assert_int_equal(change(2), 0);
}

static void one_of_two_heads_stops_without_the_witness(void **state)
{
    form(2, 1);
    ledger_set_witness(world.heads[1].ledger, NULL);
    settle(ONLY(1));
    assert_int_equal(change(1), -ENOLINK);
}

static void one_of_two_heads_never_starts_from_an_old_entry(void **state)
{
    form(2, 1);
    crash(2);
    settle(ALL);
    assert_int_equal(change(1), 0);
    crash(1);
    start(2);
    settle(ALL);
    assert_non_null(strstr(ledger_obstacle(world.heads[2].ledger), "start the other head"));

    start(1);
    settle(ALL);
    assert_int_equal(world.heads[2].applied.count, 1);
}

static void an_entry_past_the_limit_is_refused(void **state)
{
    form(1, 1);
    assert_int_equal(ledger_propose(world.heads[1].ledger, "", LEDGER_ENTRY_MAX + 1, done, NULL), -EFBIG);
}

static void act_at_random(unsigned count)
{
    unsigned number = fake_random(world.network, count) + 1;
    unsigned choice = fake_random(world.network, 12);
    struct head *head = &world.heads[number];

    if (!head->ledger)
        start(number);
    else if (choice == 0)
        crash(number);
    else if (choice <= 2)
        fake_connect(world.network, fake_random(world.network, 1U << count) | ONLY(number), true);
    else if (choice == 3)
        head->disk_full = fake_random(world.network, 3) == 0;
    else if (choice == 4)
        ledger_retry(head->ledger);
    else
        propose(number);
}

static void assert_outcomes_were_true(void)
{
    for (uint16_t id = 1; id <= world.last_change; id++) {
        int outcome = world.outcomes[id];
        unsigned found = 0;

        for (size_t i = 0; i < world.longest.count; i++)
            found += world.longest.changes[i] == id;
        assert_int_not_equal(outcome, PENDING);
        assert_in_range(found, outcome == 0, outcome == 0 || outcome == -ECONNABORTED);
    }
}

static void no_history_loses_or_forks_an_entry_in_force(void **state)
{
    size_t committed = 0;

    for (uint64_t seed = 1; seed <= SEEDS; seed++) {
        unsigned count = 1 + seed % 5;

        form(count, seed);
        for (int round = 0; round < 150; round++) {
            act_at_random(count);
            for (unsigned steps = fake_random(world.network, 8 * count * count); steps; steps--)
                fake_step(world.network);
        }
        for (unsigned head = 1; head <= count; head++) {
            world.heads[head].disk_full = false;
            if (!world.heads[head].ledger)
                start(head);
        }
        settle(ALL);
        for (unsigned head = 1; head <= count; head++)
            assert_int_equal(world.heads[head].applied.count, world.longest.count);
        assert_outcomes_were_true();
        committed += world.longest.count;
    }
    assert_true(committed > 10 * (size_t)SEEDS);
}

static void a_ledger_file_returns_what_was_saved_or_says_that_it_is_damaged(void **state)
{
    char path[] = "/tmp/lernas-ledger-XXXXXX";
    void *record;
    size_t size;

    close(mkstemp(path));

    struct ledger_store *store = ledger_file_open(path);

    assert_int_equal(store->load(store, &record, &size), -EBADMSG);
    assert_int_equal(store->save(store, "record", 6), 0);
    assert_int_equal(store->load(store, &record, &size), 0);
    assert_int_equal(size, 6);
    assert_memory_equal(record, "record", 6);
    free(record);

    FILE *file = fopen(path, "r+e");

    assert_int_equal(fputc('R', file), 'R');
    assert_int_equal(fclose(file), 0);
    assert_int_equal(store->load(store, &record, &size), -EBADMSG);
    unlink(path);
    assert_int_equal(store->load(store, &record, &size), -ENOENT);
    ledger_file_close(store);
}

static void discard(enum log_level level, const char *text)
{
}

#define TEST(name) cmocka_unit_test_teardown(name, dissolve)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(of_two_proposals_on_one_entry_one_is_stale),
        TEST(a_change_of_view_only_delays_a_proposal),
        TEST(a_head_that_was_away_catches_up_from_any_majority),
        TEST(a_damaged_copy_is_replaced_but_never_by_one_that_may_be_older),
        TEST(a_minority_changes_nothing),
        TEST(an_entry_needs_a_majority_of_working_disks),
        TEST(either_of_two_heads_goes_on_alone_with_the_witness),
        TEST(one_of_two_heads_stops_without_the_witness),
        TEST(one_of_two_heads_never_starts_from_an_old_entry),
        TEST(an_entry_past_the_limit_is_refused),
        TEST(no_history_loses_or_forks_an_entry_in_force),
        TEST(a_ledger_file_returns_what_was_saved_or_says_that_it_is_damaged),
    };

    log_set_sink(discard);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
