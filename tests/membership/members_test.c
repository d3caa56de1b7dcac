#include <setjmp.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>

#include <cmocka.h>

#include "base/macros.h"
#include "fake_group.h"
#include "membership/members.h"

enum { SEEDS = 2000 };

static const char *const ROLES[] = {"a", "b", "c", "d"};
static const head_set ALL = UINT32_MAX;

static struct fake_network *network;
static struct members *heads[HEAD_MAX + 1];
static uint64_t last_life;

static void start_as(unsigned head, struct version_range speaks, bool rejoins)
{
    struct members_setup setup = {{HEAD(head), ++last_life}, &speaks, 1, .rejoins = rejoins};

    heads[head] = members_open(fake_start(network, head), &setup);
}

static void start(unsigned head)
{
    start_as(head, (struct version_range){"mds", 1, 2}, false);
}

static void crash(unsigned head)
{
    fake_crash(network, head);
    members_close(heads[head]);
    heads[head] = NULL;
}

static void settle(head_set side)
{
    fake_partition(network, side);
    fake_run(network);
}

static void form(unsigned count, uint64_t seed)
{
    network = fake_network_new(count, seed);
    for (unsigned head = 1; head <= count; head++)
        start(head);
    settle(ALL);
}

static int dissolve(void **state)
{
    for (unsigned head = 1; head <= HEAD_MAX; head++)
        if (heads[head])
            crash(head);
    fake_network_free(network);
    return 0;
}

static void offer(unsigned head, const char *role, uint32_t rank)
{
    members_offer(heads[head], role, rank);
    fake_run(network);
}

static unsigned holder(unsigned asked, const char *role)
{
    return members_role(heads[asked], role).holder.head.number;
}

static void form_with_role_on_head_1(void)
{
    form(3, 1);
    for (unsigned head = 1; head <= 3; head++)
        offer(head, "a", head);
    assert_int_equal(holder(3, "a"), 1);
}

static void a_head_goes_from_nascent_through_follower_to_stable(void **state)
{
    network = fake_network_new(3, 1);
    start(2);
    settle(ALL);
    assert_int_equal(members_state(heads[2], HEAD(2)), MEMBER_NASCENT);
    assert_int_equal(members_state(heads[2], HEAD(1)), MEMBER_DEAD);

    start(1);
    fake_partition(network, ALL);
    while (!members_quorate(heads[2]))
        fake_step(network);
    assert_false(members_settled(heads[2]));
    assert_int_equal(members_state(heads[2], HEAD(1)), MEMBER_LEADER);
    assert_int_equal(members_state(heads[2], HEAD(2)), MEMBER_FOLLOWER);

    fake_run(network);
    assert_int_equal(members_state(heads[2], HEAD(2)), MEMBER_STABLE);
    assert_int_equal(members_life(heads[2], HEAD(1)), last_life);
}

static void the_oldest_member_leads(void **state)
{
    form(3, 1);
    crash(1);
    start(1);
    settle(ALL);
    assert_int_equal(members_leader(heads[1]).number, 2);
    assert_int_equal(members_leader(heads[3]).number, 2);
}

static void a_lost_role_goes_to_the_lowest_rank_and_never_moves_back(void **state)
{
    form_with_role_on_head_1();
    offer(2, "a", 9);
    crash(1);
    settle(ALL);
    assert_int_equal(holder(2, "a"), 3);

    start(1);
    offer(1, "a", 0);
    settle(ALL);
    assert_int_equal(holder(1, "a"), 3);
}

static void roles_of_equal_rank_spread_over_all_32_heads(void **state)
{
    head_set holders = 0;
    char role[16];

    network = fake_network_new(HEAD_MAX, 1);
    for (unsigned head = 1; head <= HEAD_MAX; head++) {
        start(head);
        for (unsigned i = 0; i < HEAD_MAX; i++) {
            (void)snprintf(role, sizeof(role), "fs%u", i);
            members_offer(heads[head], role, 0);
        }
    }
    settle(ALL);
    for (unsigned i = 0; i < HEAD_MAX; i++) {
        (void)snprintf(role, sizeof(role), "fs%u", i);
        holders |= ONLY(holder(HEAD_MAX, role));
    }
    assert_int_equal(holders, ALL);
}

static void a_move_waits_for_the_holder_and_outlasts_a_change_of_view(void **state)
{
    form_with_role_on_head_1();
    members_move(heads[2], "a", HEAD(3));
    settle(ALL);
    settle(ALL);
    assert_int_equal(holder(2, "a"), 1);
    assert_int_equal(members_role(heads[1], "a").successor.number, 3);

    members_release(heads[1], "a");
    assert_int_equal(holder(1, "a"), 0);
    settle(ALL);
    assert_int_equal(holder(1, "a"), 3);
    assert_int_equal(members_role(heads[1], "a").successor.number, 0);
}

static void a_move_lapses_if_its_head_leaves_or_does_not_exist(void **state)
{
    form_with_role_on_head_1();
    members_move(heads[1], "a", HEAD(77));
    fake_run(network);
    assert_int_equal(members_role(heads[1], "a").successor.number, 0);

    members_move(heads[1], "a", HEAD(3));
    fake_run(network);
    crash(3);
    settle(ALL);
    assert_int_equal(members_role(heads[1], "a").successor.number, 0);
}

static void a_retracting_holder_is_named_a_successor_once_another_offers(void **state)
{
    form(3, 1);
    offer(1, "a", 0);
    members_retract(heads[1], "a");
    fake_run(network);
    assert_int_equal(members_role(heads[1], "a").successor.number, 0);
    offer(3, "a", 5);
    assert_int_equal(holder(1, "a"), 1);
    assert_int_equal(members_role(heads[1], "a").successor.number, 3);
}

static void a_minority_holds_nothing(void **state)
{
    form_with_role_on_head_1();
    settle(ONLY(1));
    assert_false(members_quorate(heads[1]));
    assert_int_equal(holder(1, "a"), 0);
}

static void a_paused_head_that_was_declared_dead_stays_dead(void **state)
{
    form_with_role_on_head_1();
    settle(ONLY(2) | ONLY(3));
    for (int again = 0; again < 2; again++) {
        settle(ALL);
        assert_false(members_quorate(heads[1]));
        assert_int_equal(members_state(heads[1], HEAD(1)), MEMBER_DEAD);
        assert_true(members_settled(heads[2]));
        assert_int_equal(members_life(heads[2], HEAD(1)), 0);
        assert_int_equal(holder(2, "a"), 2);
    }
}

static void a_head_that_rejoins_comes_back_youngest_and_empty_handed(void **state)
{
    form(3, 1);
    crash(1);
    start_as(1, (struct version_range){"mds", 1, 2}, true);
    offer(1, "a", 0);
    settle(ALL);
    offer(2, "a", 1);
    settle(ONLY(2) | ONLY(3));
    settle(ALL);
    assert_int_equal(members_state(heads[1], HEAD(1)), MEMBER_STABLE);
    assert_int_equal(holder(1, "a"), 2);
}

static void a_withdrawal_hands_on_roles_and_is_remembered(void **state)
{
    form_with_role_on_head_1();
    members_withdraw(heads[1]);
    fake_run(network);
    assert_int_equal(members_state(heads[1], HEAD(1)), MEMBER_SHUT_DOWN);
    assert_int_equal(holder(3, "a"), 2);

    crash(1);
    crash(3);
    start(3);
    settle(ALL);
    assert_int_equal(members_state(heads[3], HEAD(1)), MEMBER_SHUT_DOWN);
}

static void a_withdrawal_needs_no_quorum(void **state)
{
    form(3, 1);
    settle(ONLY(1));
    members_withdraw(heads[1]);
    fake_run(network);
    assert_int_equal(members_state(heads[1], HEAD(1)), MEMBER_SHUT_DOWN);
}

static void a_rolling_upgrade_raises_the_level_with_the_last_head(void **state)
{
    form(3, 1);
    for (unsigned head = 1; head <= 3; head++) {
        assert_int_equal(members_level(heads[1], "mds"), 2);
        crash(head);
        start_as(head, (struct version_range){"mds", 2, 3}, false);
        settle(ALL);
    }
    assert_int_equal(members_level(heads[1], "mds"), 3);
    assert_int_equal(members_level(heads[1], "unheard of"), 0);
}

static void a_head_that_shares_no_level_is_refused_with_the_reason(void **state)
{
    form(3, 1);
    crash(1);
    start_as(1, (struct version_range){"mds", 3, 4}, false);
    offer(1, "a", 0);
    settle(ALL);
    assert_non_null(strstr(members_refusal(heads[1]), "\"mds\" at levels 3 to 4, but the cluster at 1 to 2"));
    assert_null(members_refusal(heads[2]));
    assert_int_equal(members_life(heads[2], HEAD(1)), 0);
    assert_int_equal(holder(2, "a"), 0);
}

/* ---- Seeded histories ---- */

static void act_at_random(unsigned count)
{
    unsigned head = fake_random(network, count) + 1;
    const char *role = ROLES[fake_random(network, COUNT_OF(ROLES))];
    unsigned choice = fake_random(network, 12);

    if (!heads[head])
        start_as(head, (struct version_range){"mds", 1, 2}, choice % 2);
    else if (choice == 0)
        crash(head);
    else if (choice <= 3)
        fake_partition(network, fake_random(network, 1U << count) | fake_random(network, 1U << count));
    else if (choice <= 6)
        members_offer(heads[head], role, fake_random(network, 2));
    else if (choice == 7)
        members_retract(heads[head], role);
    else if (choice == 8)
        members_move(heads[head], role, HEAD(fake_random(network, count) + 1));
    else if (choice <= 10)
        members_release(heads[head], role);
    else if (fake_random(network, 4) == 0)
        members_withdraw(heads[head]);
}

static void restart_the_dead(unsigned count)
{
    fake_connect(network, ALL, true);
    fake_run(network);
    for (unsigned head = 1; head <= count; head++) {
        if (heads[head] && !members_quorate(heads[head]))
            crash(head);
        if (!heads[head])
            start(head);
    }
    settle(ALL);
}

static void assert_all_agree(unsigned count)
{
    const struct members *first = heads[1];

    for (unsigned head = 1; head <= count; head++) {
        assert_true(members_settled(heads[head]));
        assert_int_equal(members_leader(heads[head]).number, members_leader(first).number);
        for (unsigned other = 1; other <= count; other++)
            assert_int_equal(members_life(heads[head], HEAD(other)), members_life(first, HEAD(other)));
        for (size_t i = 0; i < COUNT_OF(ROLES); i++) {
            struct role_state role = members_role(heads[head], ROLES[i]);

            assert_true(incarnation_equal(role.holder, members_role(first, ROLES[i]).holder));
            assert_int_equal(role.successor.number, members_role(first, ROLES[i]).successor.number);
            assert_true(role.holder.life || !members_offers(first, ROLES[i], HEAD(head)));
        }
    }
}

static void any_history_ends_in_agreement_with_every_offered_role_held(void **state)
{
    for (uint64_t seed = 1; seed <= SEEDS; seed++) {
        unsigned count = 1 + seed % 5;

        if (seed > 1)
            dissolve(NULL);
        form(count, seed);
        for (int round = 0; round < 100; round++) {
            act_at_random(count);
            for (unsigned steps = fake_random(network, 10 * count); steps; steps--)
                fake_step(network);
        }
        restart_the_dead(count);
        assert_all_agree(count);
    }
}

/* Heads lag by different amounts here, so this also shows that a role is let go before it is taken. */
static void assert_one_holder_at_most(void)
{
    for (size_t i = 0; i < COUNT_OF(ROLES); i++) {
        unsigned holders = 0;

        for (unsigned head = 1; head <= 3; head++)
            holders += holder(head, ROLES[i]) == head;
        assert_in_range(holders, 0, 1);
    }
}

static void connected_heads_never_both_hold_a_role_nor_lose_one_unasked(void **state)
{
    for (uint64_t seed = 1; seed <= SEEDS; seed++) {
        if (seed > 1)
            dissolve(NULL);
        form(3, seed);
        offer(2, "kept", 9);
        for (int round = 0; round < 200; round++) {
            struct members *head = heads[fake_random(network, 3) + 1];
            const char *role = ROLES[fake_random(network, COUNT_OF(ROLES))];
            unsigned choice = fake_random(network, 40);

            if (choice == 0)
                fake_partition(network, ALL);
            else if (choice < 4)
                members_offer(head, choice == 1 ? "kept" : role, fake_random(network, 3));
            else if (choice < 6)
                members_move(head, role, HEAD(fake_random(network, 3) + 1));
            else if (choice < 10)
                members_release(head, role);
            fake_step(network);
            assert_one_holder_at_most();
            assert_int_equal(holder(2, "kept"), 2);
        }
    }
}

#define TEST(name) cmocka_unit_test_teardown(name, dissolve)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(a_head_goes_from_nascent_through_follower_to_stable),
        TEST(the_oldest_member_leads),
        TEST(a_lost_role_goes_to_the_lowest_rank_and_never_moves_back),
        TEST(roles_of_equal_rank_spread_over_all_32_heads),
        TEST(a_move_waits_for_the_holder_and_outlasts_a_change_of_view),
        TEST(a_move_lapses_if_its_head_leaves_or_does_not_exist),
        TEST(a_retracting_holder_is_named_a_successor_once_another_offers),
        TEST(a_minority_holds_nothing),
        TEST(a_paused_head_that_was_declared_dead_stays_dead),
        TEST(a_head_that_rejoins_comes_back_youngest_and_empty_handed),
        TEST(a_withdrawal_hands_on_roles_and_is_remembered),
        TEST(a_withdrawal_needs_no_quorum),
        TEST(a_rolling_upgrade_raises_the_level_with_the_last_head),
        TEST(a_head_that_shares_no_level_is_refused_with_the_reason),
        TEST(any_history_ends_in_agreement_with_every_offered_role_held),
        TEST(connected_heads_never_both_hold_a_role_nor_lose_one_unasked),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
