/* The cache's lock-free readers, as real threads in real processes, against all that changes it under them:
 * writes, eviction, renames, new attributes, and other readers that are killed.
 *
 * Every change carries a rising version. An answer must be of one version, and no older than the last that
 * was acknowledged before its call began. LERNAS_STRESS_SECONDS sets the length. */
#include "tests/lib/fixture.h"

#include <pthread.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <time.h>

enum { FILES = 4, PROCESSES = 3, THREADS = 2, START = 1000, WORDS = 5 * BLOCK_BYTES / 8, SCAN_MIB = 160 };

static struct lernas_handle files[FILES], scanned;
static _Atomic bool ending;

static struct {
    _Atomic uint64_t data[FILES], owner, name;
    _Atomic uint64_t rounds_read;
} * acknowledged;

static uint64_t word_of(unsigned file, uint64_t version, size_t index)
{
    return version << 24 | file << 20 | index;
}

static void write_data(uint64_t version)
{
    uint64_t words[WORDS];
    for (unsigned file = 0; file < FILES; file++) {
        for (size_t i = 0; i < WORDS; i++)
            words[i] = word_of(file, version, i);
        assert_result(lernas_write(session, &files[file], START, words, sizeof words, 0), sizeof words);
        acknowledged->data[file] = version;
    }
}

static void read_data(unsigned file)
{
    uint64_t words[WORDS], least = acknowledged->data[file];
    assert_result(lernas_read(session, &files[file], START, words, sizeof words), sizeof words);
    assert_true(words[0] >> 24 >= least);
    for (size_t i = 0; i < WORDS; i++)
        if (words[i] != word_of(file, words[0] >> 24, i))
            fail_msg("file %u: word %zu is %#lx, but the first is %#lx", file, i, words[i], words[0]);
}

static void write_owner(uint64_t version)
{
    assert_ok(lernas_setattr(session, NULL, &files[0], LERNAS_SET_UID | LERNAS_SET_GID,
                             &(struct lernas_attributes){.uid = version, .gid = version}, NULL));
    acknowledged->owner = version;
}

static void read_owner(void)
{
    uint64_t least = acknowledged->owner;
    struct lernas_attributes seen = attributes_of(files[0]);
    assert_true(seen.uid >= least && seen.gid == seen.uid && seen.size == START + WORDS * 8);
}

static void write_name(uint64_t version)
{
    struct lernas_creation creation = {S_IFREG, .verifier = version};
    assert_ok(lernas_create(session, NULL, &here, "next", &creation, NULL));
    assert_ok(lernas_rename(session, NULL, &here, "next", &here, "name", 0));
    acknowledged->name = version;
}

static void read_name(void)
{
    struct lernas_entry entries[FILES + 4];
    uint64_t least = acknowledged->name;
    unsigned listed = 0;

    assert_ok(lernas_lookup(session, NULL, &here, "name", &entries->attributes));
    assert_true(entries->attributes.verifier >= least);
    bool end = false;
    for (uint64_t cookie = 0; !end;) {
        int count = lernas_list(session, NULL, &here, cookie, entries, COUNT_OF(entries), &end);
        assert_true(count > 0 || (count == 0 && end));
        for (int i = 0; i < count; cookie = entries[i++].cookie)
            listed += strcmp(entries[i].name, "name") == 0 && entries[i].attributes.verifier >= least;
    }
    assert_result(listed, 1);
}

/* The file is larger than the cache. */
static void evict(uint64_t version)
{
    static uint64_t words[MIB / 8];
    uint64_t offset = version % SCAN_MIB * MIB;
    if (version > SCAN_MIB) {
        assert_result(lernas_read(session, &scanned, offset, words, MIB), MIB);
        assert_result(words[0], offset);
    } else {
        words[0] = offset;
        assert_result(lernas_write(session, &scanned, offset, words, MIB, 0), MIB);
    }
}

static struct writer {
    void (*change)(uint64_t version);
    uint64_t version;
    pthread_t thread;
} writers[] = {{write_data}, {write_owner}, {write_name}, {evict}};

static void *keep_changing(void *argument)
{
    for (struct writer *writer = argument; !ending;)
        writer->change(++writer->version);
    return NULL;
}

static void *keep_reading(void *unused)
{
    for (unsigned round = 0;; round++, acknowledged->rounds_read++) {
        read_data(round % FILES);
        read_owner();
        if (round % 16 == 0)
            read_name();
    }
    return NULL;
}

static void start_readers(struct lernas_handle unused)
{
    for (unsigned i = 0; i < THREADS; i++)
        assert_ok(pthread_create(&(pthread_t){0}, NULL, keep_reading, NULL));
    child_ready();
}

static void readers_see_whole_and_recent_changes(void **state)
{
    const char *length = getenv("LERNAS_STRESS_SECONDS");
    time_t end = time(NULL) + (length ? atoi(length) : getenv("LERNAS_TEST_FULL") ? 60 : 3);
    pid_t readers[PROCESSES];

    setenv("CMOCKA_TEST_ABORT", "1", 1); /* no thread may jump out of this test */
    acknowledged = mmap(NULL, BLOCK_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    for (unsigned i = 0; i < FILES; i++)
        files[i] = make_file(here, numbered("file", i));
    scanned = make_file(here, "scanned");
    for (size_t i = 0; i < COUNT_OF(writers); i++)
        writers[i].change(++writers[i].version);
    for (unsigned i = 0; i < PROCESSES; i++)
        readers[i] = start_child(start_readers, here);

    /* The writers rest while a reader is replaced, as a fork would copy their locks. */
    for (unsigned turn = 0; time(NULL) < end || writers[3].version < 2 * SCAN_MIB; turn++) {
        ending = false;
        for (size_t i = 0; i < COUNT_OF(writers); i++)
            assert_ok(pthread_create(&writers[i].thread, NULL, keep_changing, &writers[i]));
        usleep(200000);
        kill_child(readers[turn % PROCESSES]);
        usleep(50000);
        ending = true;
        for (size_t i = 0; i < COUNT_OF(writers); i++)
            assert_ok(pthread_join(writers[i].thread, NULL));
        readers[turn % PROCESSES] = start_child(start_readers, here);
    }
    for (unsigned i = 0; i < PROCESSES; i++)
        kill_child(readers[i]);
    assert_true(acknowledged->rounds_read > 0);
    printf("%lu rounds of reads met %lu of writes and %lu renames\n", acknowledged->rounds_read,
           acknowledged->data[0], acknowledged->name);
}

int main(void)
{
    const struct CMUnitTest tests[] = {TEST(readers_see_whole_and_recent_changes)};
    return RUN_TESTS(tests);
}
