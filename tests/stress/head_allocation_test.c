/* The process forks at each allocation that a head makes, its libraries' included, and in the copy that one
 * fails. The head may stop, and is then started again. No call may get a wrong answer. */
#include <stdio.h>

#include "allocator.h"
#include "base/memory.h"
#include "tests/sim/story.h"

enum { QUICK_STRIDE = 23, FILE_BYTES = 3 * BLOCK_BYTES + 100 };

static unsigned allocations, stride;

/* The compiler must not think that allocating leaves `allocation_fails` unread. */
static void *(*volatile allocate)(size_t size) = memory_new;

static bool fail_in_a_copy(void)
{
    if (!machine_running() || machine_running()->number == OBSERVER || allocations++ % stride ||
        !world_branch())
        return false;
    allocation_fails = NULL;
    return true;
}

void *__wrap_memory_new(size_t size)
{
    bool (*usual)(void) = allocation_fails;

    allocation_fails = NULL;
    void *data = allocate(size);
    allocation_fails = usual;
    return data;
}

void *__wrap_memory_copy(const void *data, size_t size)
{
    return memcpy(__wrap_memory_new(size), data, size);
}

void __wrap_abort(void)
{
    halt("aborted");
}

static void start_again(void *machine)
{
    cluster_start(machine);
}

static void halted(struct machine *machine)
{
    EXPECT(!allocation_fails, "head %u halts with memory to spare", machine->number);
    schedule(100 * MILLISECOND, NULL, start_again, machine);
}

/* A call that was lost with its head is made again, and may then find that it had been carried out. */
#define INSIST(call, expected, if_repeated)                                                           \
    for (int result, lost = 0; (result = (call)) != (expected) && !(lost && result == (if_repeated)); \
         lost++) {                                                                                    \
        EXPECT(result == HEAD_LOST, "allocation %u: %s gives %d", allocations, #call, result);        \
        fiber_sleep(SECOND);                                                                          \
    }

static void work(wire_handle root, struct machine *one, struct machine *two)
{
    static char data[FILE_BYTES] = "some data", back[FILE_BYTES];
    wire_arguments setting = {CALL_SET_XATTR, .as.blob_setting = {"user.a", 0, {1, "b"}}};
    wire_attributes found;
    json_t *answer;

    INSIST(ask_create(one, root, "Größe", S_IFREG | 0666, NULL), 0, -EEXIST);
    INSIST(ask_lookup(two, root, "Größe", &found), 0, 0);
    INSIST(ask_write(one, (wire_access){found.handle, 0, sizeof data, WRITE_STABLE}, data), 0, 0);
    INSIST(ask_server(two, found.handle, setting, NULL), 0, 0);
    INSIST(ask_admin(one, &answer, "{'do': 'lock-list'}"), 0, 0);
    EXPECT(json_is_array(json_object_get(answer, "locks")), "allocation %u: a part of an answer is missing",
           allocations);
    INSIST(ask_read(two, (wire_access){found.handle, 0, sizeof back}, back), FILE_BYTES, FILE_BYTES);
    EXPECT(memcmp(data, back, sizeof data) == 0, "allocation %u: wrong data", allocations);
    INSIST(ask_remove(one, root, "Größe", 0), 0, -ENOENT);
    INSIST(ask_lookup(two, root, "Größe", &found), -ENOENT, -ENOENT);
}

/* A head that has only just started again is refused the role. */
static int take_the_role(struct machine *machine)
{
    int error = ask(machine, (wire_local){LOCAL_RELOCATE, .as.role = {"main", machine->number}}, NULL);

    return error == -EHOSTDOWN && machine->halts ? HEAD_LOST : error;
}

STORY(each_allocation_of_a_head_may_fail, 1)
{
    wire_handle root = cluster_up(3);
    struct machine *server = metadata_server(), *other = other_head(0);
    const char *report;

    stride = getenv("LERNAS_TEST_FULL") ? 1 : QUICK_STRIDE;
    world.on_halt = halted;
    allocation_fails = fail_in_a_copy;
    work(root, other, server);
    INSIST(take_the_role(other), 0, 0);
    work(root, server, other);
    if (allocation_fails)
        fprintf(stderr, "%u allocations, of which every %u failed\n", allocations, stride);
    allocation_fails = NULL;
    INSIST(ask_check(other, &report), 0, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(each_allocation_of_a_head_may_fail)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
