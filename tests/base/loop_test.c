#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>

#include <cmocka.h>

#include "base/loop.h"
#include "base/memory.h"

#ifdef SANITIZED
#include <sanitizer/lsan_interface.h>
#endif

/* Stale pointers on the main stack would hide the loss of only one. */
enum { FIBERS = 8 };

static uint64_t time_zero(struct platform *platform)
{
    return 0;
}

static void wait_for_ever(void *began)
{
    void *volatile held = memory_new(100);
    struct condition never = {0};

    ++*(unsigned *)began;
    condition_wait(&never);
    free(held);
}

/* As when a daemon exits in the middle of a call. */
static void a_fiber_that_waits_on_its_own_stack_is_idle_and_no_leak(void **state)
{
    static struct platform platform = {.now = time_zero};
    unsigned began = 0;

    loop_new(&platform);
    for (unsigned i = 0; i < FIBERS; i++)
        fiber_start(NULL, wait_for_ever, &began);
    assert_int_equal(loop_run_once(), NEVER);
    assert_int_equal(began, FIBERS);
#ifdef SANITIZED
    assert_int_equal(__lsan_do_recoverable_leak_check(), 0);
#endif
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_fiber_that_waits_on_its_own_stack_is_idle_and_no_leak),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
