/* What a persistent SMB handle keeps from other clients while no SMB server has it. */
#include "tests/sim/story.h"

#include "mds/core/locks.h"

#define HANDLE UINT64_C(0x8000000000000007)

enum { READS = 1, WRITES = 2, IO = LOCKING_TEST | LOCKING_MANDATORY };

static wire_handle file;
static struct machine *holder;
static struct machine *survivor;

static int as_handle(struct machine *machine, wire_lock lock)
{
    lock.owner = HANDLE;
    lock.flags |= LOCKING_PERSISTENT | LOCKING_MANDATORY;
    wire_call call = {.file = file, .arguments = {CALL_LOCK, .as.lock = lock}};

    return ask_as_smb(machine, (wire_local){LOCAL_CALL, .as.call = call}, NULL, NULL);
}

static wire_lock share_mode(unsigned access, unsigned deny, unsigned flags)
{
    return (wire_lock){.kind = LOCK_SHARE_MODE, .access = access, .deny = deny, .flags = flags};
}

static wire_lock range(wire_lock_kind kind, uint64_t start, unsigned flags)
{
    return (wire_lock){.kind = kind, .range = {start, start + 10}, .flags = flags};
}

static int as_rival(wire_lock lock)
{
    lock.owner = 1;
    return ask_server(survivor, file, (wire_arguments){CALL_LOCK, .as.lock = lock}, NULL);
}

/* The holder is the metadata server as often as not. */
static void open_handle(unsigned deny, unsigned flags)
{
    wire_handle root = cluster_up(3);

    survivor = other_head(0);
    holder = one_in(2) ? other_head(1) : metadata_server();
    EXPECT_RESULT(ask_create(survivor, root, "file", S_IFREG, &file), 0);
    EXPECT_RESULT(as_handle(holder, share_mode(READS | WRITES, deny, flags)), 0);
}

static void lose_holder(void)
{
    machine_crash(holder, true);
    fiber_sleep(10 * SECOND);
}

static void contend(void *stop)
{
    while (!*(bool *)stop) {
        EXPECT_RESULT(as_rival(range(LOCK_EXCLUSIVE, 100, 0)), -EAGAIN);
        EXPECT_RESULT(as_rival(range(LOCK_EXCLUSIVE, 100, IO)), -EAGAIN);
        fiber_sleep(pick(0, 3) * MILLISECOND);
    }
}

STORY(a_rival_never_gets_a_lock_between_a_loss_and_the_reclaim, 20)
{
    struct wait_group rival = {0};
    bool stop = false;

    open_handle(0, 0);
    EXPECT_RESULT(as_handle(holder, range(LOCK_SHARED, 0, 0)), 0);
    EXPECT_RESULT(as_handle(holder, range(LOCK_EXCLUSIVE, 100, 0)), 0);
    fiber_start(&rival, contend, &stop);
    if (one_in(2)) {
        machine_crash(holder, true);
        holder = survivor;
    } else {
        EXPECT_RESULT(as_handle(holder, share_mode(0, 0, LOCKING_DETACH)), 0);
    }
    fiber_sleep(pick(0, 5000) * MILLISECOND);
    EXPECT_RESULT(as_handle(holder, range(LOCK_SHARED, 0, LOCKING_RECLAIM)), 0);
    fiber_sleep(50 * MILLISECOND);
    EXPECT_RESULT(as_handle(holder, range(LOCK_EXCLUSIVE, 100, LOCKING_RECLAIM)), 0);
    EXPECT_RESULT(as_handle(holder, share_mode(READS | WRITES, 0, LOCKING_RECLAIM)), 0);
    fiber_sleep(5 * SECOND);
    stop = true;
    wait_group_wait(&rival);
    EXPECT_RESULT(as_rival(range(LOCK_EXCLUSIVE, 50, 0)), 0);
    EXPECT_RESULT(as_handle(holder, share_mode(0, 0, 0)), 0);
    EXPECT_RESULT(as_rival(range(LOCK_EXCLUSIVE, 100, 0)), 0);
    EXPECT_RESULT(count_in(ADMIN(survivor, "{'do': 'lock-list'}"), "locks"), 2);
    expect_clean_check(survivor);
}

static bool is_guarded(void)
{
    wire_attributes attributes;

    EXPECT_RESULT(ask_getattr(survivor, file, &attributes), 0);
    return attributes.flags & FILE_GUARDED;
}

STORY(a_lost_handle_keeps_out_only_what_it_denied_or_might_have_cached, 24)
{
    static const struct {
        unsigned deny, flags, kept_out;
    } kinds[] = {
        {0, 0, 0}, {WRITES, 0, WRITES}, {0, LOCKING_CACHES, WRITES}, {READS | WRITES, 0, READS | WRITES}};
    unsigned kind = pick(0, COUNT_OF(kinds) - 1);
    int reading = kinds[kind].kept_out & READS ? -EAGAIN : 0;
    int writing = kinds[kind].kept_out & WRITES ? -EAGAIN : 0;

    open_handle(kinds[kind].deny, kinds[kind].flags);
    EXPECT_RESULT(as_rival(range(LOCK_SHARED, 0, IO)), 0);
    lose_holder();
    EXPECT(is_guarded() == !!kinds[kind].kept_out, "servers would not ask before they read or write");
    EXPECT_RESULT(as_rival(range(LOCK_SHARED, 0, IO)), reading);
    EXPECT_RESULT(as_rival(range(LOCK_EXCLUSIVE, 0, IO)), writing);
    EXPECT_RESULT(as_rival(share_mode(READS, 0, 0)), reading);
    EXPECT_RESULT(as_rival(share_mode(WRITES, 0, 0)), writing);
    EXPECT_RESULT(as_rival(range(LOCK_EXCLUSIVE, 0, 0)), 0);
}

STORY(a_handle_that_stays_away_is_given_up_and_cannot_come_back, 4)
{
    open_handle(WRITES, 0);
    lose_holder();
    EXPECT_RESULT(as_rival(share_mode(WRITES, 0, 0)), -EAGAIN);
    fiber_sleep(PIN_PATIENCE - 15 * SECOND);
    EXPECT_RESULT(as_rival(share_mode(WRITES, 0, 0)), -EAGAIN);
    /* An NFS server that starts does not prolong it. */
    EXPECT(ask(survivor, (wire_local){LOCAL_SERVE_ADDRESS, .as.address = "192.0.2.1"}, NULL) == 0,
           "no address");
    fiber_sleep(20 * SECOND);
    EXPECT_RESULT(as_rival(share_mode(WRITES, 0, LOCKING_TEST)), 0);
    EXPECT_RESULT(as_handle(survivor, range(LOCK_SHARED, 0, LOCKING_RECLAIM)), -ENOLCK);
    EXPECT_RESULT(as_handle(survivor, share_mode(READS, WRITES, LOCKING_RECLAIM)), -ENOLCK);
}

STORY(a_handle_that_is_held_outlasts_the_patience_and_a_change_of_server, 4)
{
    open_handle(WRITES, 0);
    relocate(survivor);
    fiber_sleep(2 * PIN_PATIENCE);
    lose_holder();
    EXPECT_RESULT(as_rival(share_mode(WRITES, 0, 0)), -EAGAIN);
    EXPECT_RESULT(as_handle(survivor, share_mode(READS, WRITES, LOCKING_RECLAIM)), 0);
    EXPECT_RESULT(as_rival(share_mode(WRITES, 0, 0)), -EBUSY);
}

STORY(a_closed_handle_leaves_nothing, 4)
{
    open_handle(READS | WRITES, LOCKING_CACHES);
    EXPECT_RESULT(as_handle(holder, range(LOCK_EXCLUSIVE, 0, 0)), 0);
    EXPECT_RESULT(as_handle(holder, share_mode(0, 0, 0)), 0);
    lose_holder();
    EXPECT_RESULT(count_in(ADMIN(survivor, "{'do': 'lock-list'}"), "locks"), 0);
    EXPECT_RESULT(as_rival(range(LOCK_EXCLUSIVE, 0, 0)), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_rival_never_gets_a_lock_between_a_loss_and_the_reclaim),
        cmocka_unit_test(a_lost_handle_keeps_out_only_what_it_denied_or_might_have_cached),
        cmocka_unit_test(a_handle_that_stays_away_is_given_up_and_cannot_come_back),
        cmocka_unit_test(a_handle_that_is_held_outlasts_the_patience_and_a_change_of_server),
        cmocka_unit_test(a_closed_handle_leaves_nothing),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
