#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdlib.h>
#include <unistd.h>

#include <cmocka.h>

#include "membership/quorum_disk.h"
#include "membership/tie_break.h"

enum { SEEDS = 2000 };

/* A cycle in three steps, between any of which its head may pause. */
enum step { BEGIN, WRITE, READ, DECIDE };

struct head {
    struct tie_break tie;
    enum step step;
    uint64_t written_ns;
    vote_bid bids[HEAD_MAX + 1];
    uint64_t votes_until_ns; /* as corosync would count it */
    uint64_t paused_until_ns;
};

static struct head heads[3];
static vote_bid disk[HEAD_MAX + 1];
static uint64_t now_ns;

static int split(void **state)
{
    now_ns = 100 * SECOND;
    for (uint32_t number = 1; number <= 2; number++) {
        heads[number] = (struct head){0};
        disk[number] = (vote_bid){0};
        tie_break_init(&heads[number].tie, (struct head_id){number}, 1);
    }
    return 0;
}

static void isolate(unsigned number, bool handicapped)
{
    tie_break_restart(&heads[number].tie, true, handicapped, now_ns);
}

static bool votes(unsigned number)
{
    return now_ns < heads[number].votes_until_ns;
}

static void step(unsigned number)
{
    struct head *head = &heads[number];

    if (head->step == BEGIN) {
        head->written_ns = now_ns;
    } else if (head->step == WRITE) {
        disk[number] = head->tie.own;
    } else if (head->step == READ) {
        head->bids[3 - number] = disk[3 - number];
    } else {
        enum tie_verdict verdict = tie_break_decide(&head->tie, head->bids, head->written_ns, now_ns);

        if (verdict != TIE_UNDECIDED)
            head->votes_until_ns = verdict == TIE_WON ? now_ns + QUORUM_DEVICE_TIMEOUT_NS : 0;
    }
    head->step = (head->step + 1) % (DECIDE + 1);
}

/* The two take their steps alternately, which is the closest race. */
static void run(bool first, bool second, uint64_t duration_ns)
{
    for (uint64_t end_ns = now_ns + duration_ns; now_ns < end_ns; now_ns += 5 * MILLISECOND) {
        if (first)
            step(1);
        if (second)
            step(2);
    }
}

static void a_survivor_takes_the_vote_within_two_cycles(void **state)
{
    isolate(2, false);
    run(false, true, 40 * MILLISECOND);
    assert_true(votes(2));
}

static void a_dead_heat_goes_to_the_lower_head(void **state)
{
    isolate(1, false);
    isolate(2, false);
    run(true, true, SECOND);
    assert_true(votes(1));
    assert_false(votes(2));
}

static void a_handicapped_head_loses_a_race_but_wins_alone(void **state)
{
    isolate(1, true);
    isolate(2, false);
    run(true, true, 60 * SECOND);
    assert_false(votes(1));
    assert_true(votes(2));

    run(true, false, TIE_BREAK_TAKEOVER_NS - SECOND);
    assert_false(votes(1));
    run(true, false, 2 * SECOND);
    assert_true(votes(1));
}

static void a_holder_whose_clock_stood_still_yields_at_its_next_cycle(void **state)
{
    isolate(1, false);
    run(true, false, SECOND);
    isolate(2, false);
    run(false, true, 20 * SECOND);
    heads[1].tie.lease_from_ns = now_ns;
    run(true, true, 20 * MILLISECOND);
    assert_false(votes(1));
    assert_true(votes(2));
}

static void however_they_pause_two_heads_never_both_vote(void **state)
{
    for (unsigned seed = 1; seed <= SEEDS; seed++) {
        unsigned random = seed;

        split(NULL);
        isolate(1, rand_r(&random) % 4 == 0);
        isolate(2, rand_r(&random) % 4 == 0);
        for (int round = 0; round < 4000; round++) {
            unsigned number = 1 + (unsigned)rand_r(&random) % 2;

            now_ns += (uint64_t)(rand_r(&random) % 60) * MILLISECOND;
            if (now_ns < heads[number].paused_until_ns)
                continue;
            step(number);
            if (rand_r(&random) % 60 == 0)
                heads[number].paused_until_ns = now_ns + (uint64_t)(rand_r(&random) % 16000) * MILLISECOND;
            assert_false(votes(1) && votes(2));
        }
        run(true, true, 15 * SECOND);
        assert_int_equal(votes(1) + votes(2), 1);
    }
}

static void the_disk_carries_bids_and_marks_only_under_its_own_label(void **state)
{
    char path[] = "/var/tmp/lernas-quorum-XXXXXX";
    const char *patterns[] = {"/nonexistent/*", path};
    int file = mkstemp(path);
    struct quorum_disk *one, *two;
    vote_bid bids[HEAD_MAX + 1];
    ledger_mark other;

    assert_int_equal(ftruncate(file, 2 * MIB), 0);
    assert_int_equal(quorum_disk_find(patterns, 2, (struct quorum_label){7}, (struct head_id){1}, &one),
                     -ENODEV);
    assert_int_equal(quorum_disk_label(path, (struct quorum_label){7}), 0);
    assert_int_equal(quorum_disk_find(patterns, 2, (struct quorum_label){7}, (struct head_id){1}, &one), 0);
    assert_int_equal(quorum_disk_find(patterns, 2, (struct quorum_label){7}, (struct head_id){32}, &two), 0);

    assert_int_equal(quorum_disk_exchange_bids(two, &(vote_bid){BID_HOLDING, 3, 4}, bids), 0);
    assert_int_equal(quorum_disk_exchange_marks(two, &(ledger_mark){9, 8, {5, 6}}, &other), 0);
    assert_int_equal(other.promised, 0);
    assert_int_equal(quorum_disk_exchange_bids(one, &(vote_bid){0}, bids), 0);
    assert_int_equal(bids[32].term, 3);
    assert_int_equal(quorum_disk_exchange_marks(one, &(ledger_mark){20, 20, {5, 1}}, &other), 0);
    assert_memory_equal(&other, (&(ledger_mark){9, 8, {5, 6}}), sizeof(other));

    assert_int_equal(pwrite(file, "x", 1, MIB + 32 * 4096 + 40), 1);
    assert_int_equal(quorum_disk_exchange_bids(one, &(vote_bid){0}, bids), -EBADMSG);

    assert_int_equal(quorum_disk_label(path, (struct quorum_label){8}), 0);
    assert_int_equal(quorum_disk_exchange_bids(one, &(vote_bid){0}, bids), -ENODEV);
    quorum_disk_close(one);
    assert_int_equal(quorum_disk_find(patterns, 2, (struct quorum_label){8}, (struct head_id){1}, &one), 0);
    assert_int_equal(quorum_disk_exchange_bids(one, &(vote_bid){0}, bids), 0);
    assert_int_equal(bids[32].state, BID_IDLE);

    assert_int_equal(lseek(file, 0, SEEK_END), 2 * MIB);
    quorum_disk_close(one);
    quorum_disk_close(two);
    close(file);
    unlink(path);
}

#define TEST(name) cmocka_unit_test_setup(name, split)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(a_survivor_takes_the_vote_within_two_cycles),
        TEST(a_dead_heat_goes_to_the_lower_head),
        TEST(a_handicapped_head_loses_a_race_but_wins_alone),
        TEST(a_holder_whose_clock_stood_still_yields_at_its_next_cycle),
        TEST(however_they_pause_two_heads_never_both_vote),
        TEST(the_disk_carries_bids_and_marks_only_under_its_own_label),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
