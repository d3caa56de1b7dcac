/* Heads that are stuck, lose their disks, or do not belong. */
#include "tests/sim/story.h"

#include "rpc/session.h"

struct waiter {
    struct machine *machine;
    wire_local call;
    struct fiber *fiber;
    wire_reply reply;
};

/* Returns a file with unstable data on `holder`. */
static wire_handle make_dirty_file(struct machine *holder, wire_handle root)
{
    wire_handle file;

    EXPECT_RESULT(ask_create(holder, root, "file", S_IFREG, &file), 0);
    EXPECT_RESULT(ask_write(holder, (wire_access){file, BLOCK_BYTES, 5}, "hello"), 0);
    return file;
}

STORY(a_head_that_sits_on_a_token_is_evicted_and_halts, 3)
{
    wire_handle root = cluster_up(3);
    struct machine *stuck = other_head(0);
    wire_handle file = make_dirty_file(stuck, root);
    wire_attributes attributes;

    world.on_halt = stay_down;
    stuck->disks_hung = true;
    EXPECT_RESULT(ask_getattr(other_head(1), file, &attributes), 0);
    EXPECT(world.now < 50 * SECOND && attributes.size == 0, "it was not the eviction that ended the wait");
    fiber_sleep(2 * SECOND);
    EXPECT_RESULT(stuck->halts, 1);
    expect_clean_check(metadata_server());
}

static void wait_for_token(void *argument)
{
    struct waiter *waiter = argument;

    waiter->fiber = fiber_self();
    client_call(waiter->machine->client, &waiter->call, NULL, &waiter->reply);
}

static void start_waiting(void *waiter)
{
    fiber_start(NULL, wait_for_token, waiter);
}

static void interrupt(void *waiter)
{
    fiber_interrupt(((struct waiter *)waiter)->fiber);
}

STORY(a_wait_for_a_token_or_a_lookup_can_be_interrupted_and_the_token_is_not_lost, 10)
{
    wire_handle root = cluster_up(3);
    struct machine *holder = other_head(0);
    wire_handle file = make_dirty_file(holder, root);
    wire_call lookup = {.file = root, .arguments = {CALL_LOOKUP, .as.naming = {"file", .new_name = ""}}};
    struct waiter waiter = {other_head(1), one_in(2) ? (wire_local){LOCAL_GETATTR, .as.access.file = file}
                                                     : (wire_local){LOCAL_CALL, .as.call = lookup}};
    wire_attributes attributes;

    holder->disks_hung = true;
    machine_run(waiter.machine, start_waiting, &waiter);
    fiber_sleep(SECOND);
    EXPECT(!waiter.reply.error && !COUNT(&waiter.reply, grants), "the call has not waited");
    machine_run(waiter.machine, interrupt, &waiter);
    fiber_sleep(MILLISECOND);
    EXPECT_RESULT(waiter.reply.error, -EINTR);
    holder->disks_hung = false;
    fiber_sleep(SECOND);
    EXPECT_RESULT(ask_remove(holder, root, "file", 0), 0);
    fiber_sleep(SECOND);
    EXPECT_RESULT(ask_getattr(waiter.machine, file, &attributes), -ESTALE);
}

STORY(a_head_that_loses_its_disks_gives_up_its_roles_even_when_idle, 6)
{
    wire_handle root = cluster_up(3);
    struct machine *survivor = other_head(0);
    struct machine *victim = one_in(2) ? metadata_server() : other_head(1);

    world.on_halt = stay_down;
    victim->disks_lost = ~0U;
    fiber_sleep(3 * SECOND);
    EXPECT_RESULT(victim->halts, 1);
    EXPECT_RESULT(ask_create(survivor, root, "after", S_IFREG, NULL), 0);
}

STORY(a_server_whose_disks_hang_gives_up_its_role, 2)
{
    wire_handle root = cluster_up(3);
    struct machine *survivor = other_head(0);
    struct machine *server = metadata_server();

    world.on_halt = stay_down;
    server->disks_hung = true;
    EXPECT_RESULT(ask_create(survivor, root, "after", S_IFREG, NULL), 0);
    EXPECT(server->halts == 1 && survivor->halts == 0, "the wrong head has halted");
}

STORY(losing_a_head_that_shares_no_file_holds_nobody_up, 5)
{
    wire_handle root = cluster_up(3);
    struct machine *worker = other_head(0);
    struct machine *lost = other_head(1);
    wire_handle own;

    make_dirty_file(lost, root);
    EXPECT_RESULT(ask_create(worker, root, "own", S_IFREG, &own), 0);
    machine_crash(lost, true);
    for (uint64_t end = world.now + 3 * SECOND, began; (began = world.now) < end;) {
        EXPECT_RESULT(ask_write(worker, (wire_access){own, BLOCK_BYTES, 5, WRITE_STABLE}, "hello"), 0);
        EXPECT(world.now - began < LEASE_DURATION / 2, "a write has waited for the lost head");
    }
}

STORY(a_hello_that_was_overtaken_takes_nothing_from_its_head, 3)
{
    wire_handle root = cluster_up(3);
    struct machine *holder = other_head(0);
    wire_handle file = make_dirty_file(holder, root);
    wire_upward stale = {UP_HELLO, .as.hello = {world.filesystem, holder->number, holder->life, .serial = 1}};
    wire_downward welcome = {0};
    struct traffic traffic = {0};
    struct channel *channel;
    struct link *link;

    EXPECT_RESULT(ask(holder, (wire_local){LOCAL_RELOCATE, .as.role = {"main", other_head(1)->number}}, NULL),
                  0);
    EXPECT_RESULT(
        loop_platform()->connect(loop_platform(), (char[]){'0' + metadata_server()->number, 0}, NEVER, &link),
        0);
    EXPECT_RESULT(channel_open(link, (const uint8_t *)"the key of the simulated cluster", CHANNEL_CALLER,
                               &traffic, &channel),
                  0);
    channel_send(channel, WIRE_CODEC(wire_upward), &stale);
    EXPECT_RESULT(channel_receive(channel, NEVER, WIRE_CODEC(wire_downward), &welcome), 0);
    EXPECT_RESULT(welcome.as.error, -EAGAIN);
    EXPECT_RESULT(ask_access(holder, LOCAL_SYNC, (wire_access){file}), 0);
}

STORY(only_a_peer_with_the_clusters_key_is_heard, 1)
{
    const uint8_t keys[][CLUSTER_KEY_BYTES] = {"the key of the simulated cluster",
                                               "the key of some other cluster"};
    struct traffic traffic = {0};
    struct channel *channel;
    struct link *link;

    cluster_up(1);
    for (unsigned i = 0; i < COUNT_OF(keys); i++) {
        EXPECT_RESULT(loop_platform()->connect(loop_platform(), "1", NEVER, &link), 0);
        EXPECT_RESULT(channel_open(link, keys[i], CHANNEL_CALLER, &traffic, &channel), i ? -EACCES : 0);
    }
    expect_clean_check(HEAD_AT(1));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_head_that_sits_on_a_token_is_evicted_and_halts),
        cmocka_unit_test(a_wait_for_a_token_or_a_lookup_can_be_interrupted_and_the_token_is_not_lost),
        cmocka_unit_test(a_head_that_loses_its_disks_gives_up_its_roles_even_when_idle),
        cmocka_unit_test(a_server_whose_disks_hang_gives_up_its_role),
        cmocka_unit_test(losing_a_head_that_shares_no_file_holds_nobody_up),
        cmocka_unit_test(a_hello_that_was_overtaken_takes_nothing_from_its_head),
        cmocka_unit_test(only_a_peer_with_the_clusters_key_is_heard),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
