/* What a head keeps in its memory, what it loads ahead, and what clients read there without asking. */
#include "tests/sim/story.h"

#include <stdio.h>

#include "shm/copy.h"

enum { CACHE_BYTES = 8 << 20, REQUEST = 64 << 10 };

static uint64_t data[REQUEST / sizeof(uint64_t)];

static wire_handle roomy_cluster_up(void)
{
    cluster_plan(2, 1, 1024, 512 * MIB);
    world.cache_bytes = CACHE_BYTES;
    return cluster_up(2);
}

/* Each block begins with its offset. It is written through the server's head, so the other has none of it. */
static wire_handle make_file(wire_handle root, const char *name, uint64_t size)
{
    wire_handle file;

    EXPECT_RESULT(ask_create(metadata_server(), root, name, S_IFREG, &file), 0);
    for (uint64_t offset = 0; offset < size; offset += REQUEST) {
        for (size_t at = 0; at < REQUEST; at += BLOCK_BYTES)
            data[at / sizeof *data] = offset + at;
        EXPECT_RESULT(ask_write(metadata_server(), (wire_access){file, offset, REQUEST}, data), 0);
    }
    EXPECT_RESULT(ask_access(metadata_server(), LOCAL_SYNC, (wire_access){file}), 0);
    return file;
}

static uint64_t bytes_loaded(void)
{
    return head_counters(other_head(0)->head)->data_bytes_read;
}

/* Returns whether it had to wait for a disk. */
static bool read_at(wire_handle file, uint64_t offset, size_t size)
{
    uint64_t began = world.now;

    EXPECT_RESULT(ask_read(other_head(0), (wire_access){file, offset, size}, data), (long long)size);
    EXPECT(data[0] == offset, "the wrong data is at %zu", (size_t)offset);
    return world.now - began >= 50 * MICROSECOND;
}

static const struct pool *pool_of(struct machine *machine, enum pool_kind kind)
{
    return &head_memory_pools(machine->head)[kind];
}

STORY(forward_backward_and_strided_readers_find_their_data_loaded_once, 2)
{
    enum { SIZE = 12 << 20, COUNT = SIZE / REQUEST };
    wire_handle root = roomy_cluster_up();

    for (int kind = 0; kind < 3; kind++) {
        wire_handle file = make_file(root, (char[]){'a' + kind, 0}, SIZE);
        size_t size = kind == 2 ? BLOCK_BYTES : REQUEST;
        uint64_t before = bytes_loaded();
        unsigned waits = 0;

        for (uint64_t i = 0; i < COUNT; i++) {
            waits += read_at(file, (kind == 1 ? COUNT - 1 - i : i) * REQUEST, size);
            fiber_sleep(10 * MILLISECOND);
        }
        EXPECT(waits < COUNT / 16, "reader %d has waited %u times", kind, waits);
        EXPECT(bytes_loaded() - before <= (COUNT + 2) * size, "reader %d has had too much loaded", kind);
    }
}

STORY(sixteen_readers_of_more_than_fits_have_nothing_loaded_twice, 1)
{
    enum { READERS = 16, SIZE = 2 << 20 };
    wire_handle root = roomy_cluster_up();
    wire_handle files[READERS];
    unsigned waits = 0;

    for (int i = 0; i < READERS; i++)
        files[i] = make_file(root, (char[]){'a' + i, 0}, SIZE);
    for (uint64_t offset = 0; offset < SIZE; offset += 16 * KIB) {
        for (int i = 0; i < READERS; i++) {
            waits += read_at(files[i], offset, 16 * KIB);
            fiber_sleep(MILLISECOND);
        }
    }
    EXPECT_RESULT(bytes_loaded(), READERS * SIZE);
    EXPECT(waits < READERS * SIZE / (16 * KIB) / 10, "they have waited %u times", waits);
}

static wire_handle mirrored_file(unsigned blocks)
{
    cluster_plan(2, 2, 1024, 512 * MIB);
    world.cache_bytes = CACHE_BYTES;
    world.disks_may_fail = true;
    wire_handle root = cluster_up(2);

    return make_marked(metadata_server(), root, "file", 1, blocks);
}

STORY(a_bad_copy_that_is_read_ahead_is_neither_read_nor_built_on, 4)
{
    enum { BLOCKS = 512, READ = 128 };
    wire_handle file = mirrored_file(BLOCKS);
    uint8_t last;

    disks_garble(1U << pick(0, 1), is_marked, NULL);
    expect_marked(other_head(0), file, 1, (struct range){0, READ});
    fiber_sleep(100 * MILLISECOND);
    EXPECT(bytes_loaded() > (READ + 64) * BLOCK_BYTES, "nothing was read ahead");
    /* Each block gets the last byte that it had. */
    for (uint64_t end = (READ + 1) * BLOCK_BYTES; end <= BLOCKS * BLOCK_BYTES; end += BLOCK_BYTES) {
        EXPECT_RESULT(ask_read(metadata_server(), (wire_access){file, end - 1, 1}, &last), 1);
        EXPECT_RESULT(ask_write(other_head(0), (wire_access){file, end - 1, 1}, &last), 0);
    }
    expect_marked(metadata_server(), file, 1, (struct range){0, BLOCKS});
}

STORY(a_disk_that_fills_readahead_pages_late_spoils_nothing, 4)
{
    enum { BLOCKS = 2 * CACHE_BYTES / BLOCK_BYTES, READ = 256 };
    wire_handle file = mirrored_file(BLOCKS);
    struct world_disk *disk = &world.disks[pick(0, 1)];

    expect_marked(other_head(0), file, 1, (struct range){0, READ});
    disk->fault = DISK_HUNG;
    expect_marked(other_head(0), file, 1, (struct range){READ, BLOCKS});
    disk->fault = DISK_WELL;
    fiber_sleep(200 * MILLISECOND);
    /* In an order that has nothing read ahead, and so nothing pushed out. */
    for (uint64_t i = 0; i < BLOCKS / 4; i++)
        expect_marked(other_head(0), file, 1, range_of(BLOCKS - 1 - (i * (i + 1) / 2) % (BLOCKS / 4)));
}

STORY(a_scan_leaves_the_working_set_alone, 2)
{
    enum { HOT_BLOCKS = CACHE_BYTES / BLOCK_BYTES * 3 / 8, SCANNED = 5 * CACHE_BYTES };
    wire_handle root = roomy_cluster_up();
    wire_handle hot = make_file(root, "hot", HOT_BLOCKS * BLOCK_BYTES);
    wire_handle cold = make_file(root, "cold", SCANNED);

    for (uint64_t i = 0; i < 2 * HOT_BLOCKS; i++)
        read_at(hot, i % HOT_BLOCKS * BLOCK_BYTES, BLOCK_BYTES);
    /* In requests that share pages, which is not reading them again. */
    for (uint64_t offset = 0; offset < SCANNED; offset += 3000)
        EXPECT(ask_read(other_head(0), (wire_access){cold, offset, 3000}, data) > 0, "the scan fails");
    uint64_t before = bytes_loaded();

    for (uint64_t i = 0; i < HOT_BLOCKS; i++)
        read_at(hot, i * BLOCK_BYTES, BLOCK_BYTES);
    EXPECT_RESULT(bytes_loaded() - before, 0);
}

STORY(a_new_working_set_takes_the_place_of_an_old_one, 1)
{
    enum { BLOCKS = CACHE_BYTES / BLOCK_BYTES / 2 };
    wire_handle root = roomy_cluster_up();

    for (char name[] = "a"; *name < 'd'; ++*name) {
        wire_handle file = make_file(root, name, BLOCKS * BLOCK_BYTES);
        uint64_t before = 0;

        for (int round = 0; round < 6; round++) {
            before = bytes_loaded();
            for (uint64_t offset = 0; offset < BLOCKS * BLOCK_BYTES; offset += REQUEST)
                read_at(file, offset, REQUEST);
        }
        EXPECT(bytes_loaded() - before < BLOCKS * BLOCK_BYTES / 20, "\"%s\" has not settled in the cache",
               name);
    }
}

static void make_many_files(struct machine *machine, wire_handle directory, unsigned count)
{
    char name[200];

    for (unsigned i = 0; i < count; i++) {
        snprintf(name, sizeof name, "%0*u", (int)(i % 190), i);
        EXPECT_RESULT(ask_create(machine, directory, name, S_IFREG, NULL), 0);
    }
}

STORY(memory_moves_from_file_data_to_tree_nodes_and_stays_inside_the_limit, 1)
{
    wire_handle root = roomy_cluster_up();
    struct machine *server = metadata_server();
    uint64_t limit = (uint64_t)server->shm.header->page_count * BLOCK_BYTES;

    make_file(root, "large", 2 * CACHE_BYTES);
    fiber_sleep(SECOND);
    uint64_t data_before = pool_of(server, POOL_DATA)->used;
    uint64_t nodes_before = pool_of(server, POOL_NODES)->used;

    make_many_files(other_head(0), root, 3000);
    fiber_sleep(SECOND);
    EXPECT(pool_of(server, POOL_NODES)->used > nodes_before + MIB, "the tree has got no memory");
    EXPECT(pool_of(server, POOL_DATA)->used < data_before - MIB / 2, "file data has given up none");
    machines_for_each (machine) {
        uint64_t granted = 0;

        for (enum pool_kind kind = 0; kind < POOL_KINDS; kind++)
            granted += pool_of(machine, kind)->granted;
        EXPECT_RESULT(granted, (long long)limit);
        EXPECT(pool_of(machine, POOL_TOKENS)->used <= pool_of(machine, POOL_TOKENS)->granted,
               "too many tokens");
    }
}

static void a_busy_pool_gets_more_than_an_idle_one_and_none_more_than_it_wants(void **state)
{
    struct pool pools[POOL_KINDS] = {[POOL_DATA] = {.least = 100, .wanted = 1000},
                                     [POOL_READAHEAD] = {.least = 10},
                                     [POOL_TOKENS] = {.wanted = 50, .uses = 1000},
                                     [POOL_NODES] = {.wanted = 1000, .uses = 1000}};

    arbiter_divide(pools, 1000);
    assert_int_equal(pools[POOL_READAHEAD].granted, 10);
    assert_int_equal(pools[POOL_TOKENS].granted, 50);
    assert_true(pools[POOL_NODES].granted > 700 && pools[POOL_DATA].granted >= 100);
    pools[POOL_DATA].uses = 1000;
    pools[POOL_NODES].uses = 0;
    arbiter_divide(pools, 1000);
    assert_true(pools[POOL_DATA].granted > 800);
    arbiter_divide(pools, 5000);
    assert_int_equal(pools[POOL_DATA].granted, 5000 - 10 - 50 - 1000);
}

static void a_block_is_summed_as_it_is_copied_at_any_alignment(void **state)
{
    static uint8_t source[BLOCK_BYTES + 64], target[BLOCK_BYTES + 64];

    for (size_t round = 0; round < 1000; round++) {
        const uint8_t *block = source + round % 61;

        assert_int_equal(copy_block(target + round % 64, block), checksum(block, BLOCK_BYTES));
        assert_memory_equal(target + round % 64, block, BLOCK_BYTES);
        for (size_t i = 0; i < sizeof source; i++)
            source[i] = random();
    }
}

static uint64_t calls_of(const struct machine *machine)
{
    return head_counters(machine->head)->metadata_calls;
}

static void count_entry(const struct shm_listing *listing, const char *name, const wire_attributes *file)
{
    *(uint64_t *)listing->context += file->size;
}

/* How many entries the cache alone lists, or -1. */
static int peek(struct machine *machine, wire_handle directory, uint64_t *bytes)
{
    struct shm_listing listing = {.capacity = 7, .take = count_entry, .context = bytes};
    int count = 0;

    for (*bytes = 0; !listing.end; count += listing.count) {
        listing.count = 0;
        if (shm_list(&machine->shm, machine->platform.now(&machine->platform), &directory, &listing) !=
            SHM_ANSWERED)
            return -1;
    }
    return count;
}

static int list_all(struct machine *machine, wire_handle directory)
{
    wire_listing listing = {.count = 100};
    int count = 0;

    for (wire_reply reply = {0}; !reply.number; count += COUNT(&reply, entries)) {
        EXPECT_RESULT(ask_list(machine, directory, listing, &reply), 0);
        if (COUNT(&reply, entries))
            listing.cookie = ITEMS(&reply, entries)[COUNT(&reply, entries) - 1].cookie;
    }
    return count;
}

STORY(a_listing_is_read_from_the_cache_until_any_head_changes_it, 3)
{
    enum { FILES = 120 };
    wire_handle root = roomy_cluster_up();
    struct machine *reader = other_head(0);
    wire_handle file;
    uint64_t bytes;

    EXPECT_RESULT(list_all(reader, root), 0);
    EXPECT_RESULT(peek(reader, root, &bytes), 0);
    make_many_files(metadata_server(), root, FILES);
    for (int added = 0; added < 2; added++) {
        EXPECT_RESULT(peek(reader, root, &bytes), -1);
        EXPECT_RESULT(list_all(reader, root), FILES + added);
        EXPECT_RESULT(peek(reader, root, &bytes), FILES + added);
        EXPECT_RESULT(ask_create(added ? metadata_server() : reader, root, added ? "b" : "a", S_IFREG, &file),
                      0);
    }
    EXPECT_RESULT(list_all(reader, root), FILES + 2);
    EXPECT_RESULT(ask_write(metadata_server(), (wire_access){file, 0, 5}, data), 0);
    EXPECT_RESULT(peek(reader, root, &bytes), -1);
    EXPECT_RESULT(list_all(reader, root), FILES + 2);
    EXPECT_RESULT(ask_write(reader, (wire_access){file, 5, 2}, data), 0);
    EXPECT_RESULT(peek(reader, root, &bytes), FILES + 2);
    EXPECT_RESULT(bytes, 7);
}

static bool known_absent(struct machine *machine, wire_handle directory, const char *name, bool any_case)
{
    wire_attributes parent;
    wire_attributes found;

    return shm_lookup(&machine->shm, machine->platform.now(&machine->platform), &directory, name, any_case,
                      &parent, &found) &&
           !found.handle.inode;
}

STORY(a_head_that_made_or_listed_a_directory_knows_what_is_not_in_it, 3)
{
    static const char *const present[] = {"Mine", "MINE", ".", "..", "a/b"};
    wire_handle root = roomy_cluster_up();
    struct machine *head = other_head(0);
    wire_handle made;

    EXPECT_RESULT(ask_create(head, root, "made", S_IFDIR, &made), 0);
    make_many_files(head, made, 300);
    EXPECT_RESULT(ask_create(head, made, "Mine", S_IFREG, NULL), 0);
    EXPECT(known_absent(head, made, "theirs", true), "it would ask about a name in its own directory");
    for (size_t i = 0; i < COUNT_OF(present); i++)
        EXPECT(!known_absent(head, made, present[i], true), "\"%s\" is said to be absent", present[i]);

    EXPECT_RESULT(ask_create(metadata_server(), made, "theirs", S_IFREG, NULL), 0);
    EXPECT_RESULT(ask_create(head, made, "more", S_IFREG, NULL), 0);
    EXPECT(!known_absent(head, made, "theirs", false), "another head's file is said to be absent");
    EXPECT_RESULT(list_all(head, made), 303);
    EXPECT(known_absent(head, made, "k", true) && !known_absent(head, made, "THEIRS", true),
           "a listing does not tell");

    /* The Kelvin sign is a capital k. */
    EXPECT(!known_absent(head, made, "\u212a", true), "it judges a letter that it does not know");
    EXPECT_RESULT(ask_create(head, made, "\u212a", S_IFREG, NULL), 0);
    EXPECT(known_absent(head, made, "k", false) && !known_absent(head, made, "k", true),
           "a variant is missed");
    EXPECT_RESULT(list_all(head, root), 1);
    EXPECT(!known_absent(head, root, ".snapshots", false), "the snapshots are said to be absent");
}

STORY(a_file_that_is_read_from_the_cache_keeps_its_token_through_a_walk, 1)
{
    wire_handle root = roomy_cluster_up();
    struct machine *reader = other_head(0);
    wire_handle hot = make_file(root, "hot", REQUEST);
    unsigned count = 4 * reader->shm.header->file_sets * SHM_WAYS;
    char name[16];

    read_at(hot, 0, REQUEST);
    uint64_t loaded = bytes_loaded();
    uint64_t calls = calls_of(reader);

    for (unsigned i = 0; i < count; i++) {
        snprintf(name, sizeof name, "%u", i);
        EXPECT_RESULT(ask_create(reader, root, name, S_IFREG, NULL), 0);
        if (i % 100 == 0 && !shm_read(&reader->shm, reader->platform.now(&reader->platform), &hot, 0, data,
                                      &(size_t){REQUEST}))
            read_at(hot, 0, REQUEST);
    }
    EXPECT_RESULT(bytes_loaded(), (long long)loaded);
    EXPECT(calls_of(reader) - calls < count + count / 100, "tokens were asked for again");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(forward_backward_and_strided_readers_find_their_data_loaded_once),
        cmocka_unit_test(sixteen_readers_of_more_than_fits_have_nothing_loaded_twice),
        cmocka_unit_test(a_bad_copy_that_is_read_ahead_is_neither_read_nor_built_on),
        cmocka_unit_test(a_disk_that_fills_readahead_pages_late_spoils_nothing),
        cmocka_unit_test(a_scan_leaves_the_working_set_alone),
        cmocka_unit_test(a_new_working_set_takes_the_place_of_an_old_one),
        cmocka_unit_test(memory_moves_from_file_data_to_tree_nodes_and_stays_inside_the_limit),
        cmocka_unit_test(a_busy_pool_gets_more_than_an_idle_one_and_none_more_than_it_wants),
        cmocka_unit_test(a_block_is_summed_as_it_is_copied_at_any_alignment),
        cmocka_unit_test(a_listing_is_read_from_the_cache_until_any_head_changes_it),
        cmocka_unit_test(a_head_that_made_or_listed_a_directory_knows_what_is_not_in_it),
        cmocka_unit_test(a_file_that_is_read_from_the_cache_keeps_its_token_through_a_walk),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
