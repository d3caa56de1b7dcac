/* What an SMB server needs of its head: leases, notices, and locks that an administrator can see and break.
 */
#include "tests/sim/story.h"

struct intruder {
    struct machine *machine;
    wire_handle root;
    wire_handle file;
    int (*act)(const struct intruder *intruder);
    int result;
    bool done;
};

static int smb_access(struct machine *machine, wire_local_kind kind, wire_handle file, unsigned flags)
{
    wire_reply reply = {0};
    int error = ask_as_smb(machine, (wire_local){kind, .as.access = {file, .flags = flags}}, NULL, &reply);

    return error ? error : (int)reply.number;
}

static wire_handle open_leased(struct machine *machine, wire_handle root, wire_lease lease, unsigned deny)
{
    wire_smb_open open = {.share_mode = {.owner = 1,
                                         .flags = LOCKING_MANDATORY,
                                         .access = 3,
                                         .deny = deny,
                                         .label = "smb demo"},
                          .lease = lease};
    wire_reply reply = {0};

    EXPECT_RESULT(ask_create(machine, root, "file", S_IFREG, &open.file), 0);
    EXPECT_RESULT(ask_as_smb(machine, (wire_local){LOCAL_OPEN_SMB, .as.open = open}, NULL, &reply), 0);
    EXPECT_RESULT(reply.number, lease);
    return open.file;
}

static wire_reply next_events(struct machine *machine)
{
    wire_reply reply = {0};

    EXPECT_RESULT(ask_as_smb(machine, (wire_local){LOCAL_EVENTS}, NULL, &reply), 0);
    return reply;
}

static void intrude(void *argument)
{
    struct intruder *intruder = argument;

    intruder->result = intruder->act(intruder);
    intruder->done = true;
}

static int stat_size(const struct intruder *intruder)
{
    wire_attributes attributes;

    return ask_getattr(intruder->machine, intruder->file, &attributes) ?: (int)attributes.size;
}

static int look_up_size(const struct intruder *intruder)
{
    wire_attributes attributes;

    return ask_lookup(intruder->machine, intruder->root, "file", &attributes) ?: (int)attributes.size;
}

static int read_size(const struct intruder *intruder)
{
    return ask_read(intruder->machine, (wire_access){intruder->file, 0, 100}, (char[100]){0});
}

static int overwrite(const struct intruder *intruder)
{
    return ask_write(intruder->machine, (wire_access){intruder->file, 0, 1}, "x");
}

static int rename_away(const struct intruder *intruder)
{
    return ask_server(intruder->machine, intruder->root,
                      (wire_arguments){CALL_RENAME, .as.naming = {"file", 0, intruder->root, "other"}}, NULL);
}

static int remove_it(const struct intruder *intruder)
{
    return ask_remove(intruder->machine, intruder->root, "file", 0);
}

static int open_for_writing(const struct intruder *intruder)
{
    wire_lock mode = {.owner = 7, .kind = LOCK_SHARE_MODE, .access = 2};

    return ask_server(intruder->machine, intruder->file, (wire_arguments){CALL_LOCK, .as.lock = mode}, NULL);
}

/* Returns with the intruder waiting, and the holder asked. */
static struct machine *provoke(struct intruder *intruder, wire_lease held, wire_lease asked, unsigned deny)
{
    intruder->root = cluster_up(3);
    struct machine *holder = HEAD_AT(pick(1, 3));
    intruder->machine = HEAD_AT(pick(1, 3));
    intruder->file = open_leased(holder, intruder->root, held, deny);
    if (one_in(2))
        EXPECT_RESULT(
            ask(holder, (wire_local){LOCAL_RELOCATE, .as.role = {"main", other_head(0)->number}}, NULL), 0);
    fiber_start(NULL, intrude, intruder);
    wire_reply reply = next_events(holder);
    EXPECT(ITEMS(&reply, events)->kind == EVENT_LEASE &&
               ITEMS(&reply, events)->number <= MAX(asked, held - 1),
           "no break has come");
    fiber_sleep(2 * SECOND);
    EXPECT(!intruder->done, "the intruder has not waited");
    return holder;
}

static void expect_result(const struct intruder *intruder, int result)
{
    fiber_sleep(SECOND);
    EXPECT(intruder->done && intruder->result == result, "the intruder has %d, not %d", intruder->result,
           result);
}

STORY(a_reader_on_any_head_waits_for_what_a_write_lease_has_cached, 30)
{
    int (*const acts[])(const struct intruder *) = {stat_size, look_up_size, read_size};
    struct intruder intruder = {.act = acts[pick(0, 2)]};
    struct machine *holder = provoke(&intruder, LEASE_WRITE, LEASE_READ, 0);

    EXPECT_RESULT(
        ask_as_smb(holder, (wire_local){LOCAL_WRITE, .as.access = {intruder.file, 0, 5}}, "hello", NULL), 0);
    EXPECT_RESULT(smb_access(holder, LOCAL_LEASE, intruder.file, LEASE_READ), LEASE_READ);
    expect_result(&intruder, 5);
}

STORY(a_change_from_any_head_waits_for_a_read_lease_to_end, 30)
{
    int (*const acts[])(const struct intruder *) = {overwrite, rename_away, remove_it};
    struct intruder intruder = {.act = acts[pick(0, 2)]};
    struct machine *holder = provoke(&intruder, LEASE_READ, LEASE_NONE, 0);

    EXPECT_RESULT(smb_access(holder, LOCAL_LEASE, intruder.file, LEASE_NONE), LEASE_NONE);
    EXPECT_RESULT(smb_access(holder, LOCAL_LEASE, intruder.file, LEASE_READ), LEASE_NONE);
    expect_result(&intruder, 0);
}

STORY(a_handle_that_is_only_cached_refuses_nobody, 10)
{
    struct intruder intruder = {.act = open_for_writing};
    struct machine *holder = provoke(&intruder, LEASE_READ, LEASE_NONE, 2);

    EXPECT_RESULT(ask_as_smb(holder, (wire_local){LOCAL_CLOSE_SMB, .as.open = {intruder.file, {.owner = 1}}},
                             NULL, NULL),
                  0);
    expect_result(&intruder, 0);
}

STORY(a_lease_that_is_not_given_up_is_taken_and_no_head_is_evicted, 6)
{
    struct intruder intruder = {.act = overwrite};

    provoke(&intruder, LEASE_WRITE, LEASE_NONE, 0);
    fiber_sleep(40 * SECOND);
    expect_result(&intruder, 0);
}

STORY(an_smb_server_on_another_head_waits_for_no_lease_and_no_share_mode, 3)
{
    wire_handle root = cluster_up(3);
    wire_smb_open open = {
        open_leased(HEAD_AT(1), root, LEASE_WRITE, 3), {.owner = 1, .access = 3}, LEASE_READ};
    uint64_t began = world.now;

    EXPECT_RESULT(ask_as_smb(HEAD_AT(2), (wire_local){LOCAL_OPEN_SMB, .as.open = open}, NULL, NULL), 0);
    EXPECT(world.now - began < SECOND, "it has waited");
    wire_reply reply = next_events(HEAD_AT(1));
    EXPECT_RESULT(ITEMS(&reply, events)->number, LEASE_READ);
}

static void expect_change(const wire_event *event, wire_handle watched, wire_action action, const char *path)
{
    EXPECT(event->kind == EVENT_CHANGE && handle_equal(&event->file, &watched) && event->number == action,
           "event %d, action %d", event->kind, (int)event->number);
    EXPECT_TEXT(event->path, path);
}

STORY(changes_by_other_protocols_are_told_to_their_watchers_on_any_head, 5)
{
    wire_handle root = cluster_up(3);
    struct machine *watcher = HEAD_AT(pick(1, 3));
    wire_creation creation = {.name = "by smb", .mode = S_IFREG, .target = ""};
    wire_handle top, below, file;

    EXPECT_RESULT(ask_create(HEAD_AT(1), root, "top", S_IFDIR, &top), 0);
    EXPECT_RESULT(ask_create(HEAD_AT(1), top, "below", S_IFDIR, &below), 0);
    EXPECT_RESULT(smb_access(watcher, LOCAL_WATCH, top, WATCH_SUBTREE), 0);
    EXPECT_RESULT(smb_access(watcher, LOCAL_WATCH, root, WATCH_CHILDREN), 0);
    EXPECT_RESULT(
        ask_as_smb(
            HEAD_AT(2),
            (wire_local){LOCAL_CALL, .as.call = {below, .arguments = {CALL_CREATE, .as.creation = creation}}},
            NULL, NULL),
        0);
    EXPECT_RESULT(ask_create(HEAD_AT(2), below, "file", S_IFREG, &file), 0);
    EXPECT_RESULT(ask_write(HEAD_AT(3), (wire_access){file, 0, 1, WRITE_STABLE}, "x"), 0);
    EXPECT_RESULT(ask_server(HEAD_AT(1), below,
                             (wire_arguments){CALL_RENAME, .as.naming = {"file", 0, root, "moved"}}, NULL),
                  0);
    fiber_sleep(SECOND);
    wire_reply reply = next_events(watcher);
    EXPECT_RESULT(COUNT(&reply, events), 4);
    expect_change(ITEMS(&reply, events), top, ACTION_ADDED, "below/file");
    expect_change(ITEMS(&reply, events) + 1, top, ACTION_WRITTEN, "below/file");
    expect_change(ITEMS(&reply, events) + 2, top, ACTION_REMOVED, "below/file");
    expect_change(ITEMS(&reply, events) + 3, root, ACTION_ADDED, "moved");

    EXPECT_RESULT(
        ask(watcher, (wire_local){LOCAL_RELOCATE, .as.role = {"main", other_head(0)->number}}, NULL), 0);
    EXPECT_RESULT(ask_remove(HEAD_AT(2), root, "moved", 0), 0);
    fiber_sleep(SECOND);
    reply = next_events(watcher);
    EXPECT_RESULT(ITEMS(&reply, events)->kind, EVENT_OVERFLOW);
    expect_change(ITEMS(&reply, events) + 1, root, ACTION_REMOVED, "moved");
}

STORY(a_lock_is_listed_and_once_broken_stays_so_through_a_failover, 3)
{
    struct intruder intruder = {HEAD_AT(2), cluster_up(3)};

    intruder.file = open_leased(HEAD_AT(3), intruder.root, LEASE_NONE, 2);
    EXPECT_RESULT(open_for_writing(&intruder), -EBUSY);
    json_t *lock = entry_in(ADMIN(HEAD_AT(1), "{'do': 'lock-list'}"), "locks", 0);
    EXPECT_TEXT(text_in(lock, "path"), "file");
    EXPECT_TEXT(text_in(lock, "label"), "smb demo");
    EXPECT_RESULT(number_in(lock, "head"), 3);
    ADMIN(HEAD_AT(1), "{'do': 'lock-break', 'id': '%s'}", text_in(lock, "id"));
    wire_reply reply = next_events(HEAD_AT(3));
    EXPECT_RESULT(ITEMS(&reply, events)->kind, EVENT_LOCK_BROKEN);
    EXPECT_RESULT(
        ask(HEAD_AT(1), (wire_local){LOCAL_RELOCATE, .as.role = {"main", other_head(0)->number}}, NULL), 0);
    EXPECT_RESULT(open_for_writing(&intruder), 0);
    EXPECT_RESULT(ask_admin(HEAD_AT(1), NULL, "{'do': 'lock-break', 'id': '%s'}", text_in(lock, "id")),
                  -ENOENT);
}

STORY(streams_go_with_their_file_even_while_another_head_caches_them, 3)
{
    static const char fork[5 * BLOCK_BYTES] = "resource";
    wire_handle root = cluster_up(3);
    wire_handle file, stream;
    wire_reply reply = {0};

    EXPECT_RESULT(ask_create(HEAD_AT(1), root, "file", S_IFREG, &file), 0);
    EXPECT_RESULT(ask_server(HEAD_AT(2), file, (wire_arguments){CALL_STREAMS}, &reply), 0);
    EXPECT_RESULT(ask_create(HEAD_AT(2), reply_subject(&reply)->handle, "fork", S_IFREG, &stream), 0);
    EXPECT_RESULT(ask_write(HEAD_AT(2), (wire_access){stream, 0, sizeof fork, WRITE_STABLE}, fork), 0);
    expect_clean_check(HEAD_AT(1));
    EXPECT_RESULT(ask_remove(HEAD_AT(1), root, "file", 0), 0);
    fiber_sleep(SECOND);
    EXPECT_RESULT(ask_server(HEAD_AT(1), root, (wire_arguments){CALL_USAGE}, &reply), 0);
    EXPECT_RESULT(reply.usage->files_used, 1);
    expect_clean_check(HEAD_AT(1));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_reader_on_any_head_waits_for_what_a_write_lease_has_cached),
        cmocka_unit_test(a_change_from_any_head_waits_for_a_read_lease_to_end),
        cmocka_unit_test(a_handle_that_is_only_cached_refuses_nobody),
        cmocka_unit_test(a_lease_that_is_not_given_up_is_taken_and_no_head_is_evicted),
        cmocka_unit_test(an_smb_server_on_another_head_waits_for_no_lease_and_no_share_mode),
        cmocka_unit_test(changes_by_other_protocols_are_told_to_their_watchers_on_any_head),
        cmocka_unit_test(a_lock_is_listed_and_once_broken_stays_so_through_a_failover),
        cmocka_unit_test(streams_go_with_their_file_even_while_another_head_caches_them),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
