/* Data and tree nodes trade space, so that ENOSPC comes only when `df` says so. */
#include "tests/sim/story.h"

#include <errno.h>
#include <sys/stat.h>

enum { CHUNK_BLOCKS = 128, FILE_BLOCKS = 16 };
#define MANY ((struct range){0, 1000000})

/* Of the longest stories. */
#ifdef SANITIZED
enum { SEEDS = 1 };
#else
enum { SEEDS = 3 };
#endif

static wire_handle root;
static unsigned large_files;

static void begin(unsigned disks, unsigned copies, uint64_t bytes_of_slabs)
{
    cluster_plan(disks, copies, CHUNK_BLOCKS, 20 * MIB + bytes_of_slabs);
    world.cache_bytes = 64 * MIB;
    root = cluster_up(2);
}

static wire_handle make_directory(const char *name)
{
    wire_handle directory;

    EXPECT_RESULT(ask_create(HEAD_AT(1), root, name, S_IFDIR | 0777, &directory), 0);
    return directory;
}

/* Fills the volume to 95%, and leaves every data chunk half full. */
static void perforate(void)
{
    wire_handle directory = make_directory("large");

    for (uint64_t all = blocks_free(root); blocks_free(root) > all / 20; large_files++)
        make_marked(HEAD_AT(1), directory, numbered(large_files), large_files + 1, FILE_BLOCKS);
    for (unsigned i = 0; i < large_files; i += 2)
        EXPECT_RESULT(ask_remove(HEAD_AT(1), directory, numbered(i), 0), 0);
    fiber_sleep(SECOND);
}

static void expect_large_files(void)
{
    wire_handle directory = find_path(HEAD_AT(2), root, "large");

    for (unsigned i = 1; i < large_files; i += 2)
        expect_marked(HEAD_AT(2), find_path(HEAD_AT(2), directory, numbered(i)), i + 1,
                      (struct range){0, FILE_BLOCKS});
    expect_clean_check(HEAD_AT(1));
}

/* Returns how many it has made. */
static unsigned expect_small_files_to_fill_it(size_t bytes)
{
    uint64_t before = blocks_free(root);
    unsigned count = make_files(HEAD_AT(1), make_directory("small"), MANY, bytes);

    EXPECT(blocks_free(root) < before / 10, "ENOSPC with %u of %u blocks free", (unsigned)blocks_free(root),
           (unsigned)before);
    expect_large_files();
    return count;
}

STORY(small_files_fill_a_mirror_whose_data_chunks_are_half_full_and_in_a_snapshot, 1)
{
    begin(2, 2, 24 * MIB);
    perforate();
    ADMIN(HEAD_AT(1), "{'do': 'snapshot-create', 'share': 'data', 'name': 'kept'}");
    expect_small_files_to_fill_it(1000);
    EXPECT_RESULT(number_in(await_job(HEAD_AT(1), ADMIN(HEAD_AT(1), "{'do': 'volume-scrub'}")), "found"), 0);
    restart_heads();
    expect_large_files();
}

STORY(empty_files_fill_a_stripe_whose_data_chunks_are_half_full, 1)
{
    begin(2, 1, 12 * MIB);
    perforate();
    expect_small_files_to_fill_it(0);
}

STORY(small_files_fill_a_volume_of_format_1_once_it_is_converted, 1)
{
    world.format_1 = true;
    begin(2, 2, 24 * MIB);
    perforate();
    uint64_t before = blocks_free(root);

    make_files(HEAD_AT(1), make_directory("first"), MANY, 1000);
    EXPECT(blocks_free(root) > before / 2, "format 1 has traded space");
    await_job(HEAD_AT(1), ADMIN(HEAD_AT(1), "{'do': 'feature-enable', 'name': 'format-2'}"));
    expect_small_files_to_fill_it(1000);
}

static uint64_t largest_file(void)
{
    wire_handle file;
    uint64_t blocks = 0;

    EXPECT_RESULT(ask_create(HEAD_AT(1), root, "largest", S_IFREG, &file), 0);
    while (write_marked(HEAD_AT(1), file, 1, (struct range){blocks, blocks + 4}, 0) == 0)
        blocks += 4;
    EXPECT_RESULT(ask_remove(HEAD_AT(1), root, "largest", 0), 0);
    return blocks;
}

static void remove_files(wire_handle directory, unsigned count)
{
    for (unsigned i = 0; i < count + 16; i++) {
        int error = ask_remove(HEAD_AT(1), directory, numbered(i), 0);

        EXPECT(!error || error == -ENOENT, "removing gives %d", error);
    }
}

static void expect_room_for(uint64_t before)
{
    uint64_t after = largest_file();

    EXPECT(after >= before * 98 / 100, "%u blocks fit, and %u did", (unsigned)after, (unsigned)before);
}

STORY(the_room_that_small_files_took_comes_back_for_a_large_one, SEEDS)
{
    unsigned disks = pick(1, 2);

    begin(disks, disks, 32 * MIB);
    uint64_t before = largest_file();
    wire_handle directory = make_directory("small");

    remove_files(directory, make_files(HEAD_AT(1), directory, MANY, 1500));
    expect_room_for(before);
    expect_clean_check(HEAD_AT(1));
}

STORY(chunks_that_took_nodes_beside_their_data_go_back_to_data, 1)
{
    begin(2, 2, 24 * MIB);
    perforate();
    uint64_t before = largest_file();

    fiber_sleep(SECOND);
    unsigned count = expect_small_files_to_fill_it(1000);

    remove_files(find_path(HEAD_AT(1), root, "small"), count);
    fiber_sleep(10 * SECOND);
    EXPECT(blocks_free(root) >= before * 8 / 10, "df shows %u blocks, and %u fitted",
           (unsigned)blocks_free(root), (unsigned)before);
    expect_large_files();
}

static bool cuts;

static void cut_power_now_and_then(void *unused)
{
    while (fiber_sleep(pick(50, 600) * MILLISECOND), cuts) {
        struct machine *server = metadata_server();
        uint64_t life = server->life;

        if (server == HEAD_AT(1)) {
            relocate(HEAD_AT(2));
            continue;
        }
        machine_crash(server, true);
        fiber_sleep(pick(0, 2000) * MILLISECOND);
        cluster_start(server);
        cluster_await(server, life);
    }
}

STORY(trading_amid_failovers_loses_nothing, SEEDS)
{
    struct wait_group fibers = {0};

    cluster_plan(2, pick(1, 2), CHUNK_BLOCKS, 36 * MIB);
    world.cache_bytes = 64 * MIB;
    world.node_bytes = 256 * KIB;
    root = cluster_up(3);
    perforate();
    wire_handle directory = make_directory("small");

    cuts = true;
    fiber_start(&fibers, cut_power_now_and_then, NULL);
    remove_files(directory, make_files(HEAD_AT(1), directory, MANY, 1000));
    largest_file();
    cuts = false;
    wait_group_wait(&fibers);
    expect_large_files();
}

static void make_files_until_refused(void *directory)
{
    static unsigned number;

    while (ask_create(HEAD_AT(1), *(wire_handle *)directory, numbered(number++), S_IFREG, NULL) == 0)
        continue;
}

static void stop_first_head(void *stopped)
{
    cluster_stop(HEAD_AT(1));
    *(bool *)stopped = true;
}

STORY(a_head_stops_while_its_client_waits_for_chunks_to_be_emptied, 1)
{
    static wire_handle directory;
    bool stopped = false;

    begin(2, 1, 12 * MIB);
    perforate();
    relocate(HEAD_AT(1));
    directory = make_directory("small");
    uint64_t written = head_counters(HEAD_AT(1)->head)->data_bytes_written;

    for (unsigned i = 0; i < 4; i++)
        fiber_start(NULL, make_files_until_refused, &directory);
    while (head_counters(HEAD_AT(1)->head)->data_bytes_written == written)
        fiber_sleep(100 * MICROSECOND);
    fiber_start(NULL, stop_first_head, &stopped);
    fiber_sleep(10 * SECOND);
    EXPECT(stopped, "the head has not stopped");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(small_files_fill_a_mirror_whose_data_chunks_are_half_full_and_in_a_snapshot),
        cmocka_unit_test(empty_files_fill_a_stripe_whose_data_chunks_are_half_full),
        cmocka_unit_test(small_files_fill_a_volume_of_format_1_once_it_is_converted),
        cmocka_unit_test(the_room_that_small_files_took_comes_back_for_a_large_one),
        cmocka_unit_test(chunks_that_took_nodes_beside_their_data_go_back_to_data),
        cmocka_unit_test(trading_amid_failovers_loses_nothing),
        cmocka_unit_test(a_head_stops_while_its_client_waits_for_chunks_to_be_emptied),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
