/* What an NFS client has been delegated stays as it was, whoever wants to change it and whatever fails. */
#include "tests/sim/story.h"

#include "mds/core/delegations.h"
#include "mds/core/locks.h"

enum { OWNER = 7, CHANGES = 9 };

static wire_handle root;
static wire_handle file;
static struct machine *holder; /* its session serves the address */
static struct machine *rival;
static bool sabotaged;

// NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): the linker chooses these names
bool __real_delegations_in_the_way(const struct request *request);

bool __wrap_delegations_in_the_way(const struct request *request)
{
    return !sabotaged && __real_delegations_in_the_way(request);
}
// NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp)

static int lock_as(struct machine *machine, wire_lock lock)
{
    return ask_server(machine, file, (wire_arguments){CALL_LOCK, .as.lock = lock}, NULL);
}

static int delegate(void)
{
    return lock_as(holder, (wire_lock){.owner = OWNER,
                                       .kind = LOCK_SHARE_MODE,
                                       .access = MODE_READ,
                                       .flags = LOCKING_DELEGATION});
}

static int give_back(void)
{
    return lock_as(holder, (wire_lock){.owner = OWNER, .kind = LOCK_SHARE_MODE});
}

static int serve_address(struct machine *machine)
{
    holder = machine;
    return ask(machine, (wire_local){LOCAL_SERVE_ADDRESS, .as.address = "192.0.2.1"}, NULL);
}

static wire_event next_event(void)
{
    wire_reply reply;

    EXPECT_RESULT(ask(holder, (wire_local){.kind = LOCAL_EVENTS}, &reply), 0);
    return *ITEMS(&reply, events);
}

/* The file's writer still has its tokens, and dirty pages. */
static void begin(void)
{
    root = cluster_up(3);
    rival = other_head(0);
    struct machine *server = one_in(2) ? other_head(1) : metadata_server();
    struct machine *writer = one_in(2) ? rival : server;

    file = make_marked(writer, root, "file", 1, 4);
    ADMIN(rival, "{'do': 'snapshot-create', 'share': 'data', 'name': 'then'}");
    EXPECT_RESULT(write_marked(writer, file, 2, (struct range){0, 4}, 0), 0);
    EXPECT_RESULT(serve_address(server), 0);
    EXPECT_RESULT(delegate(), 0);
}

struct attempt {
    unsigned kind;
    struct machine *machine;
    bool done;
};

static int make_change(unsigned kind, struct machine *machine)
{
    static const char block[BLOCK_BYTES];
    wire_naming renaming = {"file", 0, root, "other", 0};

    switch (kind) {
    case 0:
        return write_marked(machine, file, 3, (struct range){1, 2}, 0);
    case 1:
        return ask_as_smb(machine, (wire_local){LOCAL_WRITE, .as.access = {file, 0, sizeof block, 0}}, block,
                          NULL);
    case 2:
        return ask_access(machine, LOCAL_RESIZE, (wire_access){file, 10});
    case 3:
        return ask_server(machine, file,
                          (wire_arguments){CALL_SETATTR, .as.setting = {SET_MODE, {.mode = 0600}}}, NULL);
    case 4:
        return ask_server(machine, root, (wire_arguments){CALL_RENAME, .as.naming = renaming}, NULL);
    case 5:
        return ask_remove(machine, root, "file", 0);
    case 6:
        return ask_admin(machine, NULL, "{'do': 'snapshot-rollback', 'share': 'data', 'name': 'then'}");
    case 7:
        return lock_as(rival, (wire_lock){.owner = 1, .kind = LOCK_EXCLUSIVE, .range = {0, 1}});
    default:
        return lock_as(
            rival, (wire_lock){.owner = 1, .kind = LOCK_SHARE_MODE, .access = MODE_READ, .deny = MODE_READ});
    }
}

static void change(void *argument)
{
    struct attempt *attempt = argument;

    EXPECT_RESULT(make_change(attempt->kind, attempt->machine), 0);
    attempt->done = true;
}

static void expect_held_up(const struct attempt *attempt, uint64_t duration)
{
    fiber_sleep(duration);
    EXPECT(!attempt->done, "change %u was made under a delegation", attempt->kind);
}

static void recall_before_a_change(void *unused)
{
    struct wait_group changer = {0};

    begin();
    struct attempt attempt = {(unsigned)pick(0, CHANGES - 1), one_in(2) ? rival : holder};

    fiber_start(&changer, change, &attempt);
    expect_held_up(&attempt, 100 * MILLISECOND);
    wire_event event = next_event();

    EXPECT(event.kind == EVENT_DELEGATION && event.number == OWNER && handle_equal(&event.file, &file),
           "another event");
    if (one_in(2) && attempt.kind != 6)
        relocate(other_head(pick(0, 1)));
    expect_held_up(&attempt, 3 * SECOND);
    expect_marked(holder, file, 2, (struct range){0, 4});
    EXPECT_RESULT(give_back(), 0);
    wait_group_wait(&changer);
    expect_clean_check(rival);
}

STORY(every_change_waits_until_the_delegation_is_back, 72)
{
    recall_before_a_change(NULL);
}

static void without_the_rule_a_change_gets_through(void **state)
{
    sabotaged = true;
    bool noticed = false;

    for (uint64_t seed = 1; seed <= 10 && !noticed; seed++)
        noticed = !world_run(seed, recall_before_a_change, NULL);
    sabotaged = false;
    assert_true(noticed);
}

STORY(a_change_waits_for_the_client_of_a_lost_head, 36)
{
    struct wait_group changer = {0};

    begin();
    struct attempt attempt = {(unsigned)pick(0, CHANGES - 1), rival};
    struct machine *successor = NULL;

    machines_for_each (machine)
        if (machine != holder && machine != rival)
            successor = machine;
    machine_crash(holder, true);
    fiber_start(&changer, change, &attempt);
    expect_held_up(&attempt, 10 * SECOND);
    EXPECT_RESULT(serve_address(successor), 0);
    /* Under the delegation, its client may have locked unasked. */
    wire_lock reading = {.owner = 9, .kind = LOCK_SHARED, .flags = LOCKING_RECLAIM, .range = {5, 6}};

    if (one_in(2))
        EXPECT_RESULT(lock_as(holder, reading), 0);
    expect_held_up(&attempt, SECOND);
    EXPECT_RESULT(ask(holder, (wire_local){.kind = LOCAL_END_RECLAIM}, NULL), 0);
    wait_group_wait(&changer);
    expect_clean_check(rival);
}

STORY(nobody_waits_for_ever, 6)
{
    struct wait_group changer = {0};

    begin();
    struct attempt attempt = {0, rival};
    bool lost = one_in(2);

    if (lost)
        machine_crash(holder, true);
    fiber_start(&changer, change, &attempt);
    expect_held_up(&attempt, (lost ? PIN_PATIENCE : DELEGATION_PATIENCE) - 5 * SECOND);
    fiber_sleep(PIN_PATIENCE / 2);
    EXPECT(attempt.done, "the change still waits");
    wait_group_wait(&changer);
}

STORY(readers_end_no_delegation_and_a_file_in_use_gets_none, 6)
{
    begin();
    expect_marked(rival, file, 2, (struct range){0, 4});
    EXPECT_RESULT(lock_as(rival, (wire_lock){.owner = 1, .kind = LOCK_SHARED, .range = {0, 1}}), 0);
    EXPECT_RESULT(lock_as(rival, (wire_lock){.owner = 1, .kind = LOCK_NONE, .range = {0, 1}}), 0);
    EXPECT_TEXT(text_in(entry_in(ADMIN(rival, "{'do': 'lock-list'}"), "locks", 0), "kind"), "delegation");

    wire_lock writing = {.owner = 2, .kind = LOCK_SHARE_MODE, .access = MODE_WRITE};

    EXPECT_RESULT(lock_as(holder, writing), -EAGAIN);
    EXPECT_RESULT(give_back(), 0);
    EXPECT_RESULT(delegate(), -EBUSY);
    EXPECT_RESULT(lock_as(holder, writing), 0);
    fiber_sleep(40 * SECOND);
    EXPECT_RESULT(delegate(), -EBUSY);
    EXPECT_RESULT(lock_as(holder, (wire_lock){.owner = 2, .kind = LOCK_SHARE_MODE}), 0);
    EXPECT_RESULT(delegate(), 0);
    EXPECT_RESULT(give_back(), 0);
    machine_crash(holder, true);
    fiber_sleep(10 * SECOND);
    EXPECT_RESULT(count_in(ADMIN(rival, "{'do': 'lock-list'}"), "locks"), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_change_waits_until_the_delegation_is_back),
        cmocka_unit_test(without_the_rule_a_change_gets_through),
        cmocka_unit_test(a_change_waits_for_the_client_of_a_lost_head),
        cmocka_unit_test(nobody_waits_for_ever),
        cmocka_unit_test(readers_end_no_delegation_and_a_file_in_use_gets_none),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
