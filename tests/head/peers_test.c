/* Reading another head's cache: when it is done, and that nothing which a peer does or holds is believed. */
#include "tests/sim/story.h"

#include "head/peers/peer_reads.h"
#include "tests/sim/fabric.h"

#define DISK_DELAY (10 * MILLISECOND)

/* So many that few random reads look like a stream, which readahead would take from the disks. */
enum { BLOCKS = 4096, WARM_UP = 16 };

static struct machine *owner;
static struct machine *reader;
static wire_handle root;
static wire_handle file;
static uint32_t mark = 1;
static unsigned order[BLOCKS];
static unsigned reads_made;

static struct peer_caches_status status_at(const struct machine *machine)
{
    return peer_caches_status(head_peer_caches(machine->head));
}

static struct peer_read_counts counts(void)
{
    return *peer_reads_counts(head_peer_reads(reader->head));
}

/* Only the owner has the file cached, and it is not the metadata server. */
static void set_up(bool on, uint64_t disk_delay_ns)
{
    cluster_plan(2, 1, 1024, 512 * MIB);
    world.cache_bytes = 32 * MIB;
    world_fabric.on = on;
    root = cluster_up(3);
    owner = other_head(0);
    reader = other_head(1);
    file = make_marked(owner, root, "file", mark, BLOCKS);
    for (unsigned i = 0; i < BLOCKS; i++) {
        unsigned other = pick(0, i);

        order[i] = order[other];
        order[other] = i;
    }
    fiber_sleep(SECOND);
    expect_marked(reader, file, mark, (struct range){0, 1}); /* takes the token for all of it */
    world_fabric.disk_delay_ns = disk_delay_ns;
}

/* Reads and checks blocks that the reader has not read yet. Returns how long that took. */
static uint64_t read_some(unsigned count)
{
    uint64_t began = world.now;

    for (; count; count--, reads_made++)
        expect_marked(reader, file, mark, (struct range){order[reads_made], order[reads_made] + 1});
    return world.now - began;
}

static void warm_up(void)
{
    set_up(true, DISK_DELAY);
    read_some(WARM_UP);
    EXPECT(counts().hits, "the reader has not found the owner");
}

static void configure(void *network)
{
    peer_caches_configure((struct peer_caches *)head_peer_caches(machine_running()->head), network, "1");
}

STORY(slow_disks_are_spared_what_another_head_has_cached, 5)
{
    warm_up();
    uint64_t loaded = head_counters(reader->head)->data_bytes_read;
    uint64_t hits = counts().hits;

    EXPECT(read_some(200) < 200 * DISK_DELAY / 10, "the reads are not ten times as quick as the disks");
    EXPECT(counts().hits - hits >= 180 && !counts().misses, "only %u came from the peer",
           (unsigned)(counts().hits - hits));
    EXPECT(head_counters(reader->head)->data_bytes_read - loaded < 100 * BLOCK_BYTES, "the disks were read");
    expect_marked(reader, file, mark, (struct range){0, BLOCKS});
}

STORY(a_large_request_takes_few_one_sided_reads, 3)
{
    enum { LARGE = 64, REQUESTS = 10 };
    static uint8_t data[LARGE * BLOCK_BYTES];

    warm_up();
    uint64_t asked = world_fabric.reads;
    uint64_t hits = counts().hits;

    for (unsigned i = 1; i <= REQUESTS; i++) {
        wire_access access = {file, (uint64_t)i * i * 37 * BLOCK_BYTES, sizeof data};

        EXPECT_RESULT(ask_read(reader, access, data), (int)sizeof data);
    }
    hits = counts().hits - hits;
    EXPECT(hits > LARGE * REQUESTS / 2 && world_fabric.reads - asked < 2 * hits, "%u blocks took %u reads",
           (unsigned)hits, (unsigned)(world_fabric.reads - asked));
    expect_marked(reader, file, mark, (struct range){0, BLOCKS});
}

STORY(nothing_is_exposed_or_asked_until_a_network_is_named, 2)
{
    set_up(false, DISK_DELAY);
    read_some(50);
    EXPECT(!world_fabric.exposures && !world_fabric.reads, "the fabric is used");
    machines_for_each (machine)
        machine_run(machine, configure, FABRIC_NETWORK);
    read_some(50);
    EXPECT(world_fabric.exposures == 3 && counts().hits, "naming a network does not turn it on");
    machines_for_each (machine)
        machine_run(machine, configure, "");
    fiber_sleep(SECOND);
    uint64_t asked = world_fabric.reads;

    read_some(50);
    EXPECT(!world_fabric.exposures && world_fabric.reads == asked, "it does not go off");
}

STORY(quick_disks_wait_for_no_peer, 5)
{
    set_up(true, 0);
    read_some(400);
    EXPECT(counts().hits + counts().misses < 8, "reads have waited for a peer");
}

STORY(disks_that_have_become_quick_are_used_again, 3)
{
    warm_up();
    world_fabric.disk_delay_ns = 0;
    /* The one read that tries the disks again may meet a slow moment of theirs. */
    for (unsigned tries = 0; tries < 2; tries++) {
        fiber_sleep(SECOND);
        read_some(50);
    }
    uint64_t hits = counts().hits;

    read_some(100);
    EXPECT(counts().hits == hits, "the peer is still read");
}

STORY(reads_of_what_no_peer_has_wait_for_none, 3)
{
    set_up(true, DISK_DELAY);
    cluster_stop(owner);
    cluster_start(owner);
    cluster_await(owner, owner->life - 1);
    ask_getattr(owner, file, &(wire_attributes){0});
    read_some(200);
    EXPECT(!counts().hits && !counts().misses, "reads have waited for a peer");
    EXPECT(world_fabric.reads && world_fabric.reads < 200, "scouts have made %u reads",
           (unsigned)world_fabric.reads);
}

STORY(a_source_that_has_lost_the_file_is_given_up, 3)
{
    warm_up();
    EXPECT_RESULT(write_marked(metadata_server(), file, ++mark, (struct range){0, BLOCKS}, WRITE_STABLE), 0);
    machine_run(metadata_server(), configure, "");
    uint64_t hits = counts().hits;

    EXPECT(read_some(400) < 400 * DISK_DELAY * 11 / 10, "the reads are slower than the disks");
    EXPECT(counts().hits == hits && counts().misses, "the old blocks are taken, or not even looked for");
}

STORY(stale_pages_and_wrong_bytes_never_reach_a_reader, 8)
{
    warm_up();
    world_fabric.stale_odds = 3;
    world_fabric.wrong_odds = 12;
    read_some(300);
    EXPECT_RESULT(write_marked(owner, file, ++mark, (struct range){0, BLOCKS}, WRITE_STABLE), 0);
    reads_made = 0;
    read_some(300);
    EXPECT(counts().rejects > 20 && counts().hits > 20, "%u were rejected, and %u taken",
           (unsigned)counts().rejects, (unsigned)counts().hits);
}

/* As if the page had been given to a file whose owner chose its bytes. Adding the CRC's own polynomial leaves
 * the checksum as it is. */
static void reuse_page(struct machine *machine, const void *source, void *fetched, size_t size)
{
    static const uint8_t polynomial[] = {0x85, 0x1e, 0x0e, 0xaf, 0x2b, 0xaf, 0xd8, 0x92, 0x01};

    if (size != BLOCK_BYTES)
        return;
    for (size_t i = 0; i < sizeof polynomial; i++)
        ((uint8_t *)fetched)[i] ^= polynomial[i];
    EXPECT(checksum(fetched, size) == checksum(source, size), "the forgery has another checksum");
    machine->shm.pages[((const uint8_t *)source - machine->shm.data) / BLOCK_BYTES].sequence += 2;
}

STORY(a_page_that_is_reused_amid_the_read_is_rejected_even_with_the_right_checksum, 3)
{
    warm_up();
    uint64_t hits = counts().hits;

    world_fabric.tamper = reuse_page;
    read_some(50);
    EXPECT(counts().hits == hits && counts().rejects, "a forged page was taken");
}

STORY(a_silent_peer_costs_one_wait_and_is_asked_again_after_its_rest, 5)
{
    warm_up();
    world_fabric.silent[owner->number] = true;
    EXPECT(read_some(100) < PEER_PATIENCE + 100 * DISK_DELAY * 12 / 10, "it has cost more than one wait");
    EXPECT(status_at(reader).failures == 1 &&
               status_at(reader).resting == head_bit((struct head_id){owner->number}),
           "it is not left alone");
    world_fabric.silent[owner->number] = false;
    uint64_t hits = counts().hits;

    read_some(20);
    EXPECT(counts().hits == hits, "it is asked during its rest");
    fiber_sleep(PEER_REST);
    read_some(50);
    EXPECT(counts().hits > hits && !status_at(reader).resting, "it is not asked again");
    world_fabric.silent[owner->number] = true;
    read_some(5);
    fiber_sleep(PEER_REST);
    EXPECT(status_at(reader).resting, "its second rest is no longer than its first");
}

static void read_block(void *block)
{
    expect_marked(reader, file, mark, (struct range){*(unsigned *)block, *(unsigned *)block + 1});
}

STORY(reads_that_are_under_way_outlive_a_peer_that_is_paused_crashes_or_loses_power, 12)
{
    struct wait_group readers = {0};

    world_fabric.rdma = one_in(2);
    warm_up();
    uint64_t began = world.now;

    for (unsigned i = 0; i < 16; i++)
        fiber_start(&readers, read_block, &order[reads_made++]);
    fiber_sleep(pick(10, 100) * MICROSECOND);
    if (one_in(3))
        machine_pause(owner);
    else
        machine_crash(owner, one_in(2));
    wait_group_wait(&readers);
    EXPECT(world.now - began < PEER_PATIENCE + 5 * DISK_DELAY, "the readers have waited too long");
    fiber_sleep(10 * SECOND);
    EXPECT(!head_set_has(status_at(reader).offering, (struct head_id){owner->number}), "it is still a peer");
    read_some(50);
}

STORY(a_peer_that_has_restarted_is_read_again, 3)
{
    warm_up();
    machine_crash(owner, false);
    cluster_start(owner);
    cluster_await(owner, owner->life - 1);
    uint64_t hits = counts().hits;

    read_some(20);
    EXPECT(counts().hits == hits, "blocks have come from an empty cache");
    expect_marked(owner, file, mark, (struct range){0, BLOCKS});
    read_some(50);
    EXPECT(counts().hits > hits, "its new cache is not read");
}

STORY(a_head_without_an_address_in_the_network_says_so_and_keeps_trying, 2)
{
    world_fabric.no_address[1] = true;
    set_up(true, 0);
    EXPECT_TEXT(status_at(HEAD_AT(1)).problem,
                "it has no address in " FABRIC_NETWORK "; give it one, or name another network");
    EXPECT(head_set_count(status_at(HEAD_AT(2)).offering) == 1, "it offers its cache");
    world_fabric.no_address[1] = false;
    fiber_sleep(6 * SECOND);
    EXPECT(!status_at(HEAD_AT(1)).problem && head_set_count(status_at(HEAD_AT(2)).offering) == 2,
           "it has not tried again");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(slow_disks_are_spared_what_another_head_has_cached),
        cmocka_unit_test(a_large_request_takes_few_one_sided_reads),
        cmocka_unit_test(nothing_is_exposed_or_asked_until_a_network_is_named),
        cmocka_unit_test(quick_disks_wait_for_no_peer),
        cmocka_unit_test(disks_that_have_become_quick_are_used_again),
        cmocka_unit_test(reads_of_what_no_peer_has_wait_for_none),
        cmocka_unit_test(a_source_that_has_lost_the_file_is_given_up),
        cmocka_unit_test(stale_pages_and_wrong_bytes_never_reach_a_reader),
        cmocka_unit_test(a_page_that_is_reused_amid_the_read_is_rejected_even_with_the_right_checksum),
        cmocka_unit_test(a_silent_peer_costs_one_wait_and_is_asked_again_after_its_rest),
        cmocka_unit_test(reads_that_are_under_way_outlive_a_peer_that_is_paused_crashes_or_loses_power),
        cmocka_unit_test(a_peer_that_has_restarted_is_read_again),
        cmocka_unit_test(a_head_without_an_address_in_the_network_says_so_and_keeps_trying),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
