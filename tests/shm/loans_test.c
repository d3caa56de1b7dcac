/* Loans on a simulated head, whose tiny cache lends ten pages. tests/lib/loans_test.c has real processes. */
#include "tests/sim/story.h"

#include <fcntl.h>
#include <unistd.h>

#include "base/memory.h"
#include "head/cache/loans.h"
#include "head/mount/mount.h"

enum { PAGES = 8, BYTES = PAGES * BLOCK_BYTES };

static bool sabotaged;
static struct staging *lane;
static wire_access staged;
static uint8_t bytes[BYTES];

// NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): the linker chooses these names
bool __real_staging_withdraw_loan(struct staging *staging);

bool __wrap_staging_withdraw_loan(struct staging *staging)
{
    return __real_staging_withdraw_loan(staging) || sabotaged;
}
// NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp)

static wire_handle make(wire_handle root, const char *name)
{
    wire_handle file;

    EXPECT_RESULT(ask_create(HEAD_AT(1), root, name, S_IFREG | DEFFILEMODE, &file), 0);
    return file;
}

static void stage(wire_handle file, int byte)
{
    staged = (wire_access){file, 0, BYTES, 0};
    staged.flags = staging_fill_loan(lane, HEAD_AT(1)->shm.data, 0, memset(bytes, byte, BYTES), BYTES);
}

static void call(void *result)
{
    wire_reply reply = {0};

    client_call(HEAD_AT(1)->client, &(wire_local){LOCAL_WRITE, .as.access = staged}, lane, &reply);
    loan_renew(HEAD_AT(1)->head->cache, lane, &staged);
    *(int *)result = reply.error;
}

static int send_staged(void)
{
    int result = HEAD_LOST;

    machine_run(HEAD_AT(1), call, &result);
    return result;
}

static void borrow(wire_handle file)
{
    lane = memory_new(sizeof *lane);
    stage(file, 1);
    EXPECT_RESULT(send_staged(), 0);
    EXPECT(lane->loan.state == LOAN_OFFERED && lane->loan.pages.count == PAGES, "nothing is on offer");
}

static void expect_bytes(wire_handle file, int byte)
{
    uint8_t found[BYTES];

    EXPECT_RESULT(ask_read(HEAD_AT(1), (wire_access){file, 0, BYTES, 0}, found), BYTES);
    EXPECT(memcmp(found, memset(bytes, byte, BYTES), BYTES) == 0, "the file holds other bytes");
}

static void stall_while_filling(void *unused)
{
    wire_handle root = cluster_up(3);
    wire_handle file = make(root, "file"), other = make(root, "other");

    borrow(file);
    stage(file, 2);
    struct lent_pages taken = lane->loan.pages;

    fiber_sleep(10 * SECOND);
    EXPECT_RESULT(ask_write(HEAD_AT(1), (wire_access){other, 0, BYTES, 0}, memset(bytes, 3, BYTES)), 0);
    for (unsigned i = 0; i < taken.count; i++)
        memset(shm_page_data(&HEAD_AT(1)->shm, taken.numbers[i]), 2, BLOCK_BYTES);
    expect_bytes(other, 3);
    EXPECT_RESULT(send_staged(), 0);
    expect_bytes(file, 2);
}

static void stall_quietly(void *unused)
{
    dup2(open("/dev/null", O_WRONLY), STDERR_FILENO);
    stall_while_filling(NULL);
}

static void time_does_not_end_a_loan_that_is_taken(void **state)
{
    assert_true(world_run(1, stall_while_filling, NULL));
    sabotaged = true;
    assert_false(world_run(1, stall_quietly, NULL));
    sabotaged = false;
}

STORY(a_read_that_needs_all_the_room_gets_what_was_on_offer, 1)
{
    wire_handle file = make(cluster_up(3), "file");
    size_t size = (size_t)HEAD_AT(1)->shm.header->page_count / 2 * BLOCK_BYTES;

    borrow(file);
    EXPECT_RESULT(ask_as_smb(HEAD_AT(1), (wire_local){LOCAL_READ, .as.access = {file, 0, size, READ_COPY}},
                             memory_new(size), NULL),
                  0);
    EXPECT(lane->loan.state == LOAN_NONE, "the offer stands");
    stage(file, 2);
    EXPECT_RESULT(send_staged(), 0);
    expect_bytes(file, 2);
}

STORY(a_write_that_claims_a_loan_which_it_has_not_taken_is_refused, 1)
{
    wire_handle file = make(cluster_up(3), "file");

    borrow(file);
    staged.flags |= WRITE_LENT;
    EXPECT_RESULT(send_staged(), -EINVAL);
    fiber_sleep(10 * SECOND);
    EXPECT_RESULT(send_staged(), -EINVAL);
    expect_bytes(file, 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(time_does_not_end_a_loan_that_is_taken),
        cmocka_unit_test(a_read_that_needs_all_the_room_gets_what_was_on_offer),
        cmocka_unit_test(a_write_that_claims_a_loan_which_it_has_not_taken_is_refused),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
