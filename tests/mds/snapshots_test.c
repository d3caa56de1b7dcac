/* Snapshots, and clones of them, of files and of trees. */
#include "tests/sim/story.h"

#include <stdio.h>

#define BLOCKS(first, end) ((struct range){first, end})

static wire_handle root;

static void begin(void)
{
    cluster_plan(2, 2, 128, 160 * MIB);
    root = cluster_up(3);
}

static void take(const char *name)
{
    ADMIN(HEAD_AT(1), "{'do': 'snapshot-create', 'share': 'data', 'name': '%s'}", name);
}

static wire_handle make_directory(wire_handle parent, const char *name)
{
    wire_handle made;

    EXPECT_RESULT(ask_create(HEAD_AT(1), parent, name, S_IFDIR | ACCESSPERMS, &made), 0);
    return made;
}

static int move(struct machine *machine, wire_handle from, const char *name, wire_handle to,
                const char *new_name)
{
    return ask_server(machine, from,
                      (wire_arguments){CALL_RENAME, .as.naming = {(char *)name, 0, to, (char *)new_name}},
                      NULL);
}

STORY(a_snapshot_holds_every_heads_unstable_writes_and_never_changes, 5)
{
    begin();
    wire_handle file = make_marked(HEAD_AT(1), root, "file", 1, 30);

    for (unsigned head = 1; head <= 3; head++)
        EXPECT_RESULT(write_marked(HEAD_AT(head), file, 2, BLOCKS(head * 10 - 10, head * 10), 0), 0);
    take("first");
    EXPECT_RESULT(write_marked(HEAD_AT(2), file, 3, BLOCKS(0, 30), WRITE_STABLE), 0);
    wire_handle old = find_path(HEAD_AT(3), root, ".snapshots/first/file");

    expect_marked(HEAD_AT(3), old, 2, BLOCKS(0, 30));
    EXPECT_RESULT(write_marked(HEAD_AT(3), old, 4, BLOCKS(0, 1), 0), -EROFS);
    expect_refusal("{'do': 'snapshot-create', 'share': 'data', 'name': 'FIRST'}", "already has");
    expect_refusal("{'do': 'snapshot-create', 'share': 'data', 'name': 'a/b'}", "no slash");
    expect_clean_check(HEAD_AT(1));
    ADMIN(HEAD_AT(1), "{'do': 'snapshot-delete', 'share': 'data', 'name': 'first'}");
    EXPECT_RESULT(write_marked(HEAD_AT(3), old, 4, BLOCKS(0, 1), 0), -ESTALE);
}

struct relay {
    wire_handle files[2];
    uint64_t rounds;
    bool stop;
};

/* Each number goes to the second share only once the first has acknowledged it. */
static void count_up(void *argument)
{
    struct relay *relay = argument;

    for (uint64_t number = 1; !relay->stop; number++) {
        for (unsigned i = 0; i < 2; i++)
            EXPECT_RESULT(
                ask_write(HEAD_AT(2 + i), (wire_access){relay->files[i], 0, sizeof number}, &number), 0);
        relay->rounds = number;
    }
}

STORY(a_thousand_shares_are_taken_at_one_instant, 1)
{
    char name[96];

    cluster_plan(2, 2, 512, 8192 * MIB);
    world.geometry.journal_bytes = 2 * MIB; /* the least that a real volume has */
    cluster_up(2);
    for (unsigned i = 1; i < 1000; i++) {
        snprintf(name, sizeof name, "%080u", i);
        wire_creation share = {.name = name, .mode = 0777, .target = ""};

        EXPECT_RESULT(ask_server(HEAD_AT(1), (wire_handle){0},
                                 (wire_arguments){CALL_SHARE_CREATE, .as.creation = share}, NULL),
                      0);
    }
    ADMIN(HEAD_AT(1), "{'do': 'snapshot-create', 'name': '%080u'}", 0);
    relocate(other_head(0));
    EXPECT_RESULT(count_in(ADMIN(HEAD_AT(1), "{'do': 'snapshot-list', 'share': '%s'}", name), "snapshots"),
                  1);
    expect_clean_check(HEAD_AT(1));
}

STORY(all_shares_are_taken_at_one_instant, 10)
{
    struct relay relay = {0};
    struct wait_group fibers = {0};
    wire_reply reply = {0};
    uint64_t numbers[2];

    begin();
    EXPECT_RESULT(ask_server(HEAD_AT(1), root,
                             (wire_arguments){CALL_SHARE_CREATE, .as.creation = {"second", .target = ""}},
                             &reply),
                  0);
    wire_handle roots[] = {root, reply_subject(&reply)->handle};

    for (unsigned i = 0; i < 2; i++)
        relay.files[i] = make_marked(HEAD_AT(1), roots[i], "count", 0, 0);
    fiber_start(&fibers, count_up, &relay);
    while (!relay.rounds)
        fiber_sleep(20 * MILLISECOND);
    ADMIN(HEAD_AT(1), "{'do': 'snapshot-create', 'name': 'all'}");
    relay.stop = true;
    wait_group_wait(&fibers);
    for (unsigned i = 0; i < 2; i++)
        EXPECT_RESULT(ask_read(HEAD_AT(1),
                               (wire_access){find_path(HEAD_AT(1), roots[i], ".snapshots/all/count"), 0, 8},
                               &numbers[i]),
                      8);
    EXPECT(numbers[0] - numbers[1] <= 1, "the shares are at %u and %u", (unsigned)numbers[0],
           (unsigned)numbers[1]);
}

STORY(snapshots_tell_their_space_and_give_it_back_in_any_order, 3)
{
    char name[2] = "";

    begin();
    wire_handle file = make_marked(HEAD_AT(2), root, "file", 0, 200);

    for (unsigned i = 0; i < 3; i++) {
        take((*name = 'a' + i, name));
        EXPECT_RESULT(write_marked(HEAD_AT(2), file, i + 1, BLOCKS(0, i == 0 ? 50 : 100), WRITE_STABLE), 0);
    }
    const json_t *list = ADMIN(HEAD_AT(1), "{'do': 'snapshot-list', 'share': 'data', 'space': true}");
    const json_int_t expected[][2] = {{50, 50}, {50, 100}, {100, 100}};

    for (unsigned i = 0; i < 3; i++) {
        EXPECT_RESULT(number_in(entry_in(list, "snapshots", i), "bytes_own"), expected[i][0] * BLOCK_BYTES);
        EXPECT_RESULT(number_in(entry_in(list, "snapshots", i), "bytes_held"), expected[i][1] * BLOCK_BYTES);
    }
    uint64_t before = blocks_free(root);

    for (unsigned i = 0, first = pick(0, 2); i < 3; i++) {
        ADMIN(HEAD_AT(1), "{'do': 'snapshot-delete', 'share': 'data', 'name': '%c'}", 'a' + (first + i) % 3);
        expect_clean_check(HEAD_AT(1));
    }
    fiber_sleep(SECOND);
    EXPECT(blocks_free(root) >= before + 245, "only %d blocks have come back",
           (int)(blocks_free(root) - before));
}

STORY(a_rollback_is_seen_by_every_head_at_once, 5)
{
    wire_attributes found;

    begin();
    wire_handle file = make_marked(HEAD_AT(1), root, "file", 1, 20);

    take("before");
    wire_handle later = make_marked(HEAD_AT(2), root, "later", 2, 4);

    EXPECT_RESULT(ask_access(HEAD_AT(3), LOCAL_OPEN, (wire_access){file}), 0);
    EXPECT_RESULT(write_marked(HEAD_AT(3), file, 3, BLOCKS(10, 40), 0), 0);
    ADMIN(HEAD_AT(1), "{'do': 'snapshot-rollback', 'share': 'data', 'name': 'before'}");
    machines_for_each (machine) {
        expect_marked(machine, file, 1, BLOCKS(0, 20));
        EXPECT(ask_getattr(machine, file, &found) == 0 && found.size == 20 * BLOCK_BYTES,
               "the size is not the old one");
        EXPECT_RESULT(ask_lookup(machine, root, "later", &found), -ENOENT);
        EXPECT_RESULT(ask_getattr(machine, later, &found), -ESTALE);
    }
    fiber_sleep(SECOND);
    expect_clean_check(HEAD_AT(1));
}

STORY(a_diff_lists_files_and_ranges_and_reads_only_what_has_changed, 1)
{
    char name[32];

    begin();
    wire_handle file = make_marked(HEAD_AT(1), root, "file", 1, 200);
    wire_handle many = make_directory(root, "many");

    for (unsigned i = 0; i < 5000; i++)
        EXPECT_RESULT(
            ask_create(HEAD_AT(1), many, (snprintf(name, sizeof name, "%u", i), name), S_IFREG, NULL), 0);
    take("a");
    EXPECT_RESULT(write_marked(HEAD_AT(2), file, 2, BLOCKS(62, 66), 0), 0);
    EXPECT_RESULT(move(HEAD_AT(1), many, "7", many, "seven"), 0);
    EXPECT_RESULT(ask_remove(HEAD_AT(1), many, "8", 0), 0);
    make_marked(HEAD_AT(3), many, "new", 3, 1);
    restart_heads();
    fiber_sleep(2 * SECOND); /* a head that starts reads its part of the control area */
    world.disks[0].bytes_read = world.disks[1].bytes_read = 0;
    const json_t *diff = ADMIN(HEAD_AT(1), "{'do': 'snapshot-diff', 'share': 'data', 'from': 'a'}");

    EXPECT_TEXT(json_dumps(json_object_get(diff, "changes"), JSON_COMPACT),
                "[{\"change\":\"modified\",\"path\":\"file\",\"old_path\":null,\"ranges\":[[253952,16384]]},"
                "{\"change\":\"modified\",\"path\":\"many\",\"old_path\":null,\"ranges\":[]},"
                "{\"change\":\"renamed\",\"path\":\"many/seven\",\"old_path\":\"many/7\",\"ranges\":[]},"
                "{\"change\":\"removed\",\"path\":\"many/8\",\"old_path\":null,\"ranges\":[]},"
                "{\"change\":\"added\",\"path\":\"many/new\",\"old_path\":null,\"ranges\":[[0,4096]]}]");
    EXPECT(world.disks[0].bytes_read + world.disks[1].bytes_read < 400 * KIB, "it has read the whole tree");
}

STORY(a_clone_of_a_snapshot_is_a_share_of_its_own, 2)
{
    wire_reply reply = {0};

    begin();
    wire_handle file = make_marked(HEAD_AT(1), root, "file", 1, 20);

    take("base");
    ADMIN(HEAD_AT(1), "{'do': 'snapshot-clone', 'share': 'data', 'name': 'base', 'new_share': 'branch'}");
    EXPECT_RESULT(ask_server(HEAD_AT(2), root,
                             (wire_arguments){CALL_ROOT, .as.naming = {"branch", .new_name = ""}}, &reply),
                  0);
    wire_handle twin = find_path(HEAD_AT(2), reply_subject(&reply)->handle, "file");

    EXPECT_RESULT(write_marked(HEAD_AT(2), twin, 2, BLOCKS(0, 10), WRITE_STABLE), 0);
    expect_marked(HEAD_AT(3), file, 1, BLOCKS(0, 20));
    EXPECT_RESULT(ask_server(HEAD_AT(2), root,
                             (wire_arguments){CALL_SHARE_DELETE, .as.naming = {"data", .new_name = ""}},
                             NULL),
                  0);
    fiber_sleep(SECOND);
    expect_marked(HEAD_AT(3), twin, 1, BLOCKS(10, 20));
    expect_clean_check(HEAD_AT(1));
}

struct juggling {
    wire_handle directories[2];
    bool stop;
};

static void juggle(void *argument)
{
    struct juggling *juggling = argument;

    for (unsigned side = 0; !juggling->stop; side = !side)
        EXPECT_RESULT(
            move(HEAD_AT(2), juggling->directories[side], "ball", juggling->directories[!side], "ball"), 0);
}

STORY(a_tree_is_cloned_as_of_one_instant_sharing_its_blocks, 4)
{
    struct wait_group fibers = {0};
    wire_attributes found;
    wire_reply streams = {0};
    char name[32];

    begin();
    wire_handle tree = make_directory(root, "tree");
    struct juggling juggling = {{make_directory(tree, "left"), make_directory(tree, "right")}};
    wire_handle big = make_marked(HEAD_AT(3), tree, "big", 1, 1000);

    for (unsigned i = 0; i < 200; i++)
        make_marked(HEAD_AT(1), juggling.directories[i % 2], (snprintf(name, sizeof name, "%u", i), name), i,
                    0);
    make_marked(HEAD_AT(1), juggling.directories[0], "ball", 2, 1);
    EXPECT_RESULT(
        ask_server(HEAD_AT(1), big,
                   (wire_arguments){CALL_LINK, .as.naming = {"", 0, juggling.directories[1], "link"}}, NULL),
        0);
    EXPECT_RESULT(ask_server(HEAD_AT(1), big, (wire_arguments){CALL_STREAMS}, &streams), 0);
    make_marked(HEAD_AT(1), reply_subject(&streams)->handle, "stream", 3, 2);
    uint64_t before = blocks_free(root);

    fiber_start(&fibers, juggle, &juggling);
    ADMIN(HEAD_AT(1), "{'do': 'clone', 'share': 'data', 'path': 'tree', 'new_path': 'tree/left/copy/'}");
    juggling.stop = true;
    wait_group_wait(&fibers);
    wire_handle copy = find_path(HEAD_AT(3), root, "tree/left/copy");

    EXPECT(!ask_lookup(HEAD_AT(3), find_path(HEAD_AT(3), copy, "left"), "ball", &found) +
                   !ask_lookup(HEAD_AT(3), find_path(HEAD_AT(3), copy, "right"), "ball", &found) ==
               1,
           "the clone has not one ball");
    EXPECT(blocks_free(root) > before - 500, "the blocks have been copied");
    EXPECT_RESULT(write_marked(HEAD_AT(3), big, 9, BLOCKS(0, 10), WRITE_STABLE), 0);
    big = find_path(HEAD_AT(3), copy, "big");
    expect_marked(HEAD_AT(2), big, 1, BLOCKS(0, 1000));
    EXPECT_RESULT(find_path(HEAD_AT(3), copy, "right/link").inode, (long long)big.inode);
    EXPECT_RESULT(ask_server(HEAD_AT(1), big, (wire_arguments){CALL_STREAMS}, &streams), 0);
    expect_marked(HEAD_AT(2), find_path(HEAD_AT(2), reply_subject(&streams)->handle, "stream"), 3,
                  BLOCKS(0, 2));
    expect_refusal("{'do': 'clone', 'share': 'data', 'path': 'tree/big', 'new_path': 'tree/left'}", "exists");
    expect_clean_check(HEAD_AT(1));
}

STORY(a_file_is_restored_from_a_snapshot_by_cloning_it, 1)
{
    begin();
    make_marked(HEAD_AT(1), root, "file", 1, 5);
    take("then");
    EXPECT_RESULT(ask_remove(HEAD_AT(1), root, "file", 0), 0);
    ADMIN(HEAD_AT(2), "{'do': 'clone', 'share': 'data', 'path': '.snapshots/then/file', 'new_path': 'file'}");
    expect_marked(HEAD_AT(1), find_path(HEAD_AT(1), root, "file"), 1, BLOCKS(0, 5));
    expect_refusal("{'do': 'clone', 'share': 'data', 'path': 'file', 'new_path': '.snapshots/then/other'}",
                   "Read-only");
}

static unsigned fill(const char *prefix)
{
    unsigned blocks = 0;
    char name[32];

    for (unsigned i = 0, refusals = 0; refusals < 3; i++) {
        wire_handle file = make_marked(HEAD_AT(i % 3 + 1), root,
                                       (snprintf(name, sizeof name, "%s%u", prefix, i), name), 0, 0);
        int error = write_marked(HEAD_AT(i % 3 + 1), file, i, BLOCKS(0, 32), WRITE_STABLE);

        EXPECT(!error || error == -ENOSPC, "a write gives %d", error);
        refusals += !!error;
        blocks += error ? 0 : 32;
    }
    return blocks;
}

STORY(a_full_filesystem_lets_files_and_snapshots_go_and_takes_as_much_again, 2)
{
    char name[32];

    cluster_plan(2, 2, 128, 32 * MIB);
    root = cluster_up(3);
    unsigned blocks = fill("a");

    take("full");
    for (unsigned i = 0; ask_remove(HEAD_AT(2), root, (snprintf(name, sizeof name, "a%u", i), name), 0) == 0;
         i++)
        continue;
    ADMIN(HEAD_AT(1), "{'do': 'snapshot-delete', 'share': 'data', 'name': 'full'}");
    EXPECT(fill("b") >= blocks * 95 / 100, "the space has not come back");
    expect_clean_check(HEAD_AT(1));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_snapshot_holds_every_heads_unstable_writes_and_never_changes),
        cmocka_unit_test(a_thousand_shares_are_taken_at_one_instant),
        cmocka_unit_test(all_shares_are_taken_at_one_instant),
        cmocka_unit_test(snapshots_tell_their_space_and_give_it_back_in_any_order),
        cmocka_unit_test(a_rollback_is_seen_by_every_head_at_once),
        cmocka_unit_test(a_diff_lists_files_and_ranges_and_reads_only_what_has_changed),
        cmocka_unit_test(a_clone_of_a_snapshot_is_a_share_of_its_own),
        cmocka_unit_test(a_tree_is_cloned_as_of_one_instant_sharing_its_blocks),
        cmocka_unit_test(a_file_is_restored_from_a_snapshot_by_cloning_it),
        cmocka_unit_test(a_full_filesystem_lets_files_and_snapshots_go_and_takes_as_much_again),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
