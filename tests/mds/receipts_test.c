/* A receipt is there exactly if its change is, for the next server of its client. */
#include "tests/sim/story.h"

#include "mds/core/receipts.h"

#define CLIENT UINT64_C(0xfedcba9876543210)

static wire_handle root;
static bool server_is_earlier;

// NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): the linker chooses these names
uint32_t __real_members_level_of(const struct members *members, struct head_id head, const char *subsystem);

uint32_t __wrap_members_level_of(const struct members *members, struct head_id head, const char *subsystem)
{
    return server_is_earlier ? 1 : __real_members_level_of(members, head, subsystem);
}
// NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp)

static int make_directory(struct machine *machine, unsigned number)
{
    wire_creation creation = {.name = (char *)numbered(number), .mode = S_IFDIR | 0755, .target = ""};
    wire_call call = {
        .file = root,
        .arguments = {CALL_CREATE, .as.creation = creation},
        .receipt = {.client = CLIENT, .change = number, .request = 1000 + number, .serial = number}};

    return ask(machine, (wire_local){LOCAL_CALL, .as.call = call}, NULL);
}

static bool has_receipt(struct machine *machine, uint64_t client, unsigned number)
{
    wire_call call = {
        .file = root, .arguments.kind = CALL_RECEIPTS, .receipt = {.client = client, .change = number}};
    wire_reply reply;

    EXPECT_RESULT(ask(machine, (wire_local){LOCAL_CALL, .as.call = call}, &reply), 0);
    EXPECT(!COUNT(&reply, data) || *(uint32_t *)ITEMS(&reply, data) == 1000 + number, "another request's");
    return COUNT(&reply, data);
}

static void work(void *machine)
{
    for (unsigned number = 0; number < RECEIPTS_KEPT && make_directory(machine, number) == 0; number++)
        continue;
}

STORY(a_change_and_its_receipt_outlive_a_head_together_or_not_at_all, 30)
{
    struct wait_group worker = {0};

    root = cluster_up(3);
    struct machine *successor = other_head(0);
    struct machine *lost = one_in(2) ? other_head(1) : metadata_server();

    fiber_start(&worker, work, lost);
    fiber_sleep(pick(0, 40000) * MICROSECOND);
    machine_crash(lost, true);
    wait_group_wait(&worker);
    for (unsigned number = 100; number < 100 + 2 * RECEIPTS_KEPT; number++)
        EXPECT_RESULT(make_directory(successor, number), 0);
    for (unsigned number = 0; number < RECEIPTS_KEPT; number++)
        EXPECT_RESULT(has_receipt(successor, CLIENT, number),
                      ask_lookup(successor, root, numbered(number), &(wire_attributes){0}) == 0);
    expect_clean_check(successor);
}

STORY(receipts_are_few_and_for_one_client_and_go_in_time, 2)
{
    root = cluster_up(3);
    for (unsigned number = 0; number <= RECEIPTS_KEPT; number++)
        EXPECT_RESULT(make_directory(HEAD_AT(1), number), 0);
    EXPECT(!has_receipt(HEAD_AT(2), CLIENT, 0) && has_receipt(HEAD_AT(2), CLIENT, 1),
           "the oldest has not made room");
    EXPECT(!has_receipt(HEAD_AT(2), CLIENT / 2, 1), "another client is shown it");
    EXPECT(!has_receipt(HEAD_AT(1), CLIENT, 1), "its own session is shown it");
    fiber_sleep((RECEIPT_SECONDS - 10) * SECOND);
    EXPECT(has_receipt(HEAD_AT(2), CLIENT, 1), "it has gone early");
    fiber_sleep(80 * SECOND);
    EXPECT(!has_receipt(HEAD_AT(2), CLIENT, 1), "it stays");
}

STORY(the_first_release_meets_none_in_a_message_or_on_its_disks, 4)
{
    world.format_1 = one_in(2);
    root = cluster_up(3);
    server_is_earlier = !world.format_1;
    EXPECT_RESULT(make_directory(HEAD_AT(1), 1), 0);
    server_is_earlier = false;
    EXPECT(!has_receipt(HEAD_AT(2), CLIENT, 1), "it was kept");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_change_and_its_receipt_outlive_a_head_together_or_not_at_all),
        cmocka_unit_test(receipts_are_few_and_for_one_client_and_go_in_time),
        cmocka_unit_test(the_first_release_meets_none_in_a_message_or_on_its_disks),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
