/* Pages that lernasd lends to writers (head/cache/loans.h). The tests look into their own lanes. */
#include <poll.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/time.h>

#include "fixture.h"
#include "shm/shared_cache.h"
#include "shm/staging.h"

enum { PAGES = MIB / BLOCK_BYTES, IDLE_WRITERS = 20, DEAD_WRITERS = 10 };

static uint8_t zeros[MIB];

/* The one mapping of that name and mode that is so large, and that is not `known`; or NULL. */
static void *find_mapping(const char *name, const char *mode, size_t bytes_min, const void *known)
{
    FILE *maps = fopen("/proc/self/maps", "r");
    char line[512], *start, *end, *found = NULL;

    while (fgets(line, sizeof line, maps)) {
        if (strstr(line, name) && strstr(line, mode) && sscanf(line, "%p-%p", &start, &end) == 2 &&
            end - start >= bytes_min && start != known) {
            assert_null(found);
            found = start;
        }
    }
    fclose(maps);
    return found;
}

static struct staging *lane_beside(const struct staging *known)
{
    return find_mapping("lernas-staging", " rw-s ", 0, known);
}

/* The readers' hints are writable too, but small. */
static uint8_t *window(void)
{
    return find_mapping("lernas-cache", " rw-s ", 16 * MIB, NULL);
}

static uint32_t on_offer(const struct staging *lane)
{
    return lane->loan.state == LOAN_OFFERED ? lane->loan.pages.count : 0;
}

static uint32_t borrow(struct lernas_handle scratch, struct staging *lane, size_t size)
{
    write_pattern(scratch, 0, size, 99, 0);
    return on_offer(lane);
}

/* An offer may lapse on a busy machine. Gives the pages that took the write, or a count of 0. */
static struct lent_pages write_through_loan(struct lernas_handle file, size_t size, unsigned seed,
                                            uint32_t flags)
{
    static unsigned scratches;
    struct lernas_handle scratch = make_file(here, numbered("scratch", ++scratches));
    struct staging *lane = lane_beside(NULL);

    for (int tries = 0; tries < 100; tries++) {
        assert_eventually(borrow(scratch, lane, size) == size / BLOCK_BYTES);
        struct lent_pages lent = lane->loan.pages;

        memset(lane->data, 0, size);
        write_pattern(file, 0, size, seed, flags);
        if (memcmp(lane->data, zeros, size) == 0)
            return lent;
    }
    fail_msg("every write went through the staging area");
    return (struct lent_pages){0};
}

/* A plain read would fetch a damaged page anew. The first read of a changed file always asks lernasd. A flush
 * that ends meanwhile changes the file's record, and so turns one read away. */
static void assert_cached_intact(struct lernas_handle file, size_t size, unsigned seed)
{
    uint8_t *data = malloc(size);

    assert_eventually(lernas_read(session, &file, size - 1, data, 1) == 1 &&
                      lernas_read_cached(session, &file, 0, data, size) == (ssize_t)size);
    assert_pattern(file, 0, size, seed);
    free(data);
}

static void a_large_write_is_copied_once_into_the_pages_that_readers_then_see(void **state)
{
    struct lernas_handle file = make_file(here, "file");
    struct lent_pages lent = write_through_loan(file, MIB, 1, 0);
    uint8_t expected[BLOCK_BYTES];

    for (size_t i = 0; i < PAGES; i++) {
        fill_pattern(expected, i * BLOCK_BYTES, BLOCK_BYTES, 1);
        assert_memory_equal(window() + (size_t)lent.numbers[i] * BLOCK_BYTES, expected, BLOCK_BYTES);
    }
    assert_cached_intact(file, MIB, 1);
    assert_ok(lernas_sync(session, &file));
    kill_daemon();
    resume_daemon();
    assert_pattern(file, 0, MIB, 1);
}

static void writes_of_any_size_and_place_land_whole_whatever_is_lent(void **state)
{
    enum { FILE_BYTES = 12 << 20 };
    struct lernas_handle file = make_file(here, "file");
    uint8_t *expected = calloc(1, FILE_BYTES), *found = malloc(FILE_BYTES);

    assert_ok(set_size(NULL, file, FILE_BYTES));
    srandom(1);
    for (unsigned seed = 1; seed <= 100; seed++) {
        size_t size = 1 + random() % (seed % 25 ? 16384 << seed % 6 : FILE_BYTES - 1);
        size_t offset = random() % (FILE_BYTES - size) / (seed % 2 ? 1 : BLOCK_BYTES);

        offset *= seed % 2 ? 1 : BLOCK_BYTES;
        fill_pattern(expected + offset, offset, size, seed);
        assert_result(
            lernas_write(session, &file, offset, expected + offset, size, seed % 7 ? 0 : LERNAS_WRITE_STABLE),
            size);
    }
    for (int life = 0; life < 2; life++) {
        assert_result(lernas_read(session, &file, 0, found, FILE_BYTES), FILE_BYTES);
        assert_true(memcmp(found, expected, FILE_BYTES) == 0);
        stop_daemon();
        resume_daemon();
    }
    free(expected);
    free(found);
}

static void only_a_large_write_makes_any_of_the_cache_writable(void **state)
{
    struct lernas_handle file = make_file(here, "file");

    write_pattern(file, 0, 20000, 1, 0);
    assert_pattern(file, 0, 20000, 1);
    assert_null(window());
    write_pattern(file, 0, MIB, 1, 0);
    assert_non_null(window());
    lernas_disconnect(session);
    assert_null(window());
    session = new_session();
}

static void write_without_address_space(struct lernas_handle file)
{
    assert_ok(setrlimit(RLIMIT_AS, &(struct rlimit){4 * GIB, 4 * GIB}));
    write_pattern(file, 0, MIB, 1, 0);
    write_pattern(file, MIB, MIB, 1, 0);
    assert_null(window());
    child_ready();
}

static void a_process_with_no_room_for_the_window_still_writes(void **state)
{
    struct lernas_handle file = make_file(here, "file");

#if defined(__has_feature)
#if __has_feature(address_sanitizer)
    skip(); /* its own memory is beyond any such limit */
#endif
#endif
    kill_child(start_child(write_without_address_space, file));
    assert_pattern(file, 0, 2 * MIB, 1);
}

static void a_write_that_fails_leaves_nothing_in_the_next(void **state)
{
    struct lernas_handle file = make_file(here, "file"), elsewhere = file;

    elsewhere.filesystem++;
    write_pattern(file, 0, MIB, 1, 0);
    assert_result(lernas_write(session, &elsewhere, 0, zeros, MIB, 0), -ESTALE);
    assert_result(lernas_write(session, &file, LERNAS_FILE_SIZE_MAX - 1, zeros, MIB, 0), -EFBIG);
    write_pattern(file, MIB, 2 * BLOCK_BYTES, 1, 0);
    assert_pattern(file, 0, MIB + 2 * BLOCK_BYTES, 1);
    write_through_loan(file, MIB, 2, 0);
    assert_pattern(file, 0, MIB, 2);
}

static void a_damaged_offer_is_not_followed(void **state)
{
    struct lernas_handle victim = make_file(here, "victim"), file = make_file(here, "file");
    struct lent_pages of_victim = write_through_loan(victim, MIB, 1, 0);

    lane_beside(NULL)->loan.pages.numbers[3] = of_victim.numbers[0];
    write_pattern(file, 0, MIB, 2, 0);
    assert_cached_intact(victim, MIB, 1);
    assert_pattern(file, 0, MIB, 2);
    write_through_loan(file, MIB, 3, 0);
}

static void stray_write(const struct lent_pages *pages, unsigned index)
{
    window()[(size_t)pages->numbers[index] * BLOCK_BYTES + 1000] ^= 1;
}

static void a_stray_write_to_a_clean_page_costs_nothing(void **state)
{
    struct lernas_handle file = make_file(here, "file");
    struct lent_pages pages = write_through_loan(file, MIB, 1, LERNAS_WRITE_STABLE);

    stray_write(&pages, 1);
    stray_write(&pages, 2);
    stray_write(&pages, PAGES - 1);
    write_pattern(file, 2 * BLOCK_BYTES + 10, 10, 1, 0);
    assert_ok(set_size(NULL, file, MIB - 10));
    assert_pattern(file, 0, MIB - 10, 1);
}

/* If a flush has come first, the right bytes are on the disks. */
static void assert_right_or_refused(struct lernas_handle file, uint64_t offset, size_t size, unsigned seed)
{
    uint8_t data[BLOCK_BYTES];

    if (lernas_read(session, &file, offset, data, size) != -EIO)
        assert_pattern(file, offset, size, seed);
}

static void a_stray_write_to_a_dirty_page_is_never_read_as_data(void **state)
{
    struct lernas_handle file = make_file(here, "file"), small = make_file(here, "small");
    struct lent_pages pages = write_through_loan(file, MIB, 1, 0);
    struct lent_pages of_small = write_through_loan(small, MIB, 2, 0);
    uint8_t same;

    assert_ok(set_size(NULL, small, 2000));
    write_pattern(small, 0, 2000, 2, 0);
    stray_write(&pages, 1);
    stray_write(&of_small, 0);
    fill_pattern(&same, BLOCK_BYTES, 1, 1);
    lernas_write(session, &file, BLOCK_BYTES, &same, 1, 0);
    for (int life = 0; life < 2; life++) {
        assert_right_or_refused(file, BLOCK_BYTES, BLOCK_BYTES, 1);
        assert_right_or_refused(small, 0, 2000, 2);
        assert_pattern(file, 2 * BLOCK_BYTES, MIB - 2 * BLOCK_BYTES, 1);
        stop_daemon();
        resume_daemon();
    }
    write_pattern(file, BLOCK_BYTES, BLOCK_BYTES, 1, LERNAS_WRITE_STABLE);
    assert_pattern(file, 0, MIB, 1);
    assert_ok(lernas_remove(session, NULL, &here, "small", 0));
}

/* A name that is too long for the cache's records is looked for in the filter. */
static void a_stray_write_to_a_name_filter_hides_no_name(void **state)
{
    struct lernas_handle directory = make_directory(here, "directory");
    char name[SHM_NAME_MAX + 2] = "";
    struct shared_cache shm;
    unsigned damaged = 0;

    write_pattern(make_file(directory, memset(name, 'n', sizeof name - 1)), 0, MIB, 1, 0);
    uint8_t *pages = window();

    shm_attach(&shm, find_mapping("lernas-cache", " r--s ", 0, NULL));
    for (uint32_t i = 1; i <= shm.header->page_count; i++) {
        struct shm_name_filter *filter = (void *)(pages + (size_t)i * BLOCK_BYTES);

        if (shm.pages[i].block == SHM_NAME_FILTER_BLOCK && filter->complete) {
            memset(filter->marks, 0, sizeof filter->marks);
            damaged++;
        }
    }
    assert_true(damaged > 0);
    assert_ok(try_lookup(directory, name));
    make_file(directory, "another");
    assert_ok(try_lookup(directory, name));
}

/* Together they ask for three times what may be lent. */
static void idle_writers_hold_up_nobody_and_lose_their_loans(void **state)
{
    struct lernas_handle file = make_file(here, "file"), large = make_file(here, "large");
    struct staging *lane = lane_beside(NULL);
    struct lernas *idle[IDLE_WRITERS];

    for (int i = 0; i < IDLE_WRITERS; i++) {
        idle[i] = new_session();
        assert_result(lernas_write(idle[i], &file, 0, zeros, MIB, 0), MIB);
    }
    write_pattern(large, 0, LERNAS_IO_MAX, 1, 0);
    assert_eventually(borrow(file, lane, 6 * MIB) == 6 * PAGES);
    assert_in_range(borrow(file, lane, LERNAS_IO_MAX), 0, 128 * PAGES / 16);
    for (int i = 0; i < IDLE_WRITERS; i++) {
        assert_result(lernas_write(idle[i], &file, 0, zeros, MIB, 0), MIB);
        lernas_disconnect(idle[i]);
    }
    assert_pattern(file, 0, MIB, 0);
    assert_pattern(large, 0, LERNAS_IO_MAX, 1);
    assert_eventually(on_offer(lane) == 0);
}

static void wake_daemon(int signal)
{
    signal_daemon(SIGCONT);
}

/* Its second piece takes the next loan, and is never sent. */
static void an_interrupted_write_counts_what_it_wrote_and_gives_its_pages_back(void **state)
{
    struct lernas_handle file = make_file(here, "file"), scratch = make_file(here, "scratch");
    uint8_t *data = malloc(2 * LERNAS_IO_MAX);

    fill_pattern(data, MIB, 2 * LERNAS_IO_MAX, 1);
    write_pattern(file, 0, MIB, 1, 0);
    lernas_allow_interrupts(session);
    signal(SIGALRM, wake_daemon);
    signal_daemon(SIGSTOP);
    setitimer(ITIMER_REAL, &(struct itimerval){.it_value.tv_usec = 100000}, NULL);
    ssize_t written = lernas_write(session, &file, MIB, data, 2 * LERNAS_IO_MAX, 0);

    assert_result(attributes_of(file).size, MIB + (written == -EINTR ? 0 : written));
    assert_ok(lernas_sync(session, &file));
    assert_eventually(borrow(scratch, lane_beside(NULL), 6 * MIB) == 6 * PAGES);
    assert_pattern(file, 0, attributes_of(file).size, 1);
    free(data);
}

/* ---- Writers that stall in their copy, at a page of their own that they cannot read ---- */

static struct staging *stalled_lane;
static uint8_t *stalling_page;
static void (*meanwhile)(void);
static bool stalled_with_loan;
static struct lernas_handle bystander;

static void on_stall(int signal)
{
    stalled_with_loan = stalled_lane->loan.state == LOAN_TAKEN && stalled_lane->loan.pages.count == PAGES;
    if (stalled_with_loan)
        meanwhile();
    mprotect(stalling_page, BLOCK_BYTES, PROT_READ);
}

static ssize_t write_and_stall(struct lernas_handle file, struct staging *lane, void (*body)(void))
{
    uint8_t *data = mmap(NULL, MIB, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    ssize_t result = 0;

    fill_pattern(data, 0, MIB, 1);
    stalling_page = data + BLOCK_BYTES;
    stalled_lane = lane;
    meanwhile = body;
    stalled_with_loan = false;
    sighandler_t before = signal(SIGSEGV, on_stall);

    for (int tries = 0; tries < 100 && !stalled_with_loan; tries++) {
        assert_eventually(borrow(file, lane, MIB) == PAGES);
        mprotect(stalling_page, BLOCK_BYTES, PROT_NONE);
        result = lernas_write(session, &file, 0, data, MIB, 0);
    }
    signal(SIGSEGV, before);
    munmap(data, MIB);
    assert_true(stalled_with_loan);
    return result;
}

/* Pages that were freed last would be the first to be used again. */
static void write_as_bystander(void)
{
    struct lernas *stalled = session;

    session = new_session();
    write_pattern(bystander, 0, LERNAS_IO_MAX, 2, 0);
    lernas_disconnect(session);
    session = stalled;
}

static void outlast_every_offer(void)
{
    usleep(1200 * 1000);
    write_as_bystander();
}

static void a_slow_writer_keeps_its_pages(void **state)
{
    struct lernas_handle file = make_file(here, "file");

    bystander = make_file(here, "bystander");
    assert_result(write_and_stall(file, lane_beside(NULL), outlast_every_offer), MIB);
    assert_pattern(file, 0, MIB, 1);
    assert_cached_intact(bystander, LERNAS_IO_MAX, 2);
}

static void end_the_session(void)
{
    struct pollfd closed = {.fd = lernas_descriptor(session)};

    shutdown(closed.fd, SHUT_WR);
    poll(&closed, 1, 30000);
    write_as_bystander();
}

static void a_writer_keeps_its_pages_past_the_end_of_its_session(void **state)
{
    struct lernas_handle file = make_file(here, "file");

    bystander = make_file(here, "bystander");
    assert_result(write_and_stall(file, lane_beside(NULL), end_the_session), -ENOTCONN);
    lernas_disconnect(session);
    session = new_session();
    assert_cached_intact(bystander, LERNAS_IO_MAX, 2);
    assert_pattern(file, 0, MIB, 99);
    assert_eventually(borrow(file, lane_beside(NULL), 6 * MIB) == 6 * PAGES);
}

static struct staging *parents_lane;

static void wait_to_be_killed(void)
{
    child_ready();
    for (;;)
        pause();
}

static void die_with_a_loan(struct lernas_handle file)
{
    write_pattern(file, 0, MIB, 99, 0);
    write_and_stall(file, lane_beside(parents_lane), wait_to_be_killed);
}

/* Together they take more than may be lent. */
static void the_pages_of_dead_writers_come_back(void **state)
{
    struct lernas_handle file = make_file(here, "file");

    parents_lane = lane_beside(NULL);
    for (int i = 0; i < DEAD_WRITERS; i++)
        kill_child(start_child(die_with_a_loan, file));
    assert_pattern(file, 0, MIB, 99);
    assert_eventually(borrow(file, parents_lane, 6 * MIB) == 6 * PAGES);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(a_large_write_is_copied_once_into_the_pages_that_readers_then_see),
        TEST(writes_of_any_size_and_place_land_whole_whatever_is_lent),
        TEST(only_a_large_write_makes_any_of_the_cache_writable),
        TEST(a_process_with_no_room_for_the_window_still_writes),
        TEST(a_write_that_fails_leaves_nothing_in_the_next),
        TEST(a_damaged_offer_is_not_followed),
        TEST(a_stray_write_to_a_clean_page_costs_nothing),
        TEST(a_stray_write_to_a_dirty_page_is_never_read_as_data),
        TEST(a_stray_write_to_a_name_filter_hides_no_name),
        TEST(idle_writers_hold_up_nobody_and_lose_their_loans),
        TEST(an_interrupted_write_counts_what_it_wrote_and_gives_its_pages_back),
        TEST(a_slow_writer_keeps_its_pages),
        TEST(a_writer_keeps_its_pages_past_the_end_of_its_session),
        TEST(the_pages_of_dead_writers_come_back),
    };

    return RUN_TESTS(tests);
}
