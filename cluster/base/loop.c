/* The fortified _longjmp refuses to change stacks. */
#undef _FORTIFY_SOURCE

#include "base/loop.h"

#include <assert.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <ucontext.h>

#include "base/log.h"
#include "base/memory.h"

/* What only a waiting fiber points at is no leak, so LeakSanitizer must be told of the fibers' stacks. */
#ifdef SANITIZED
#include <sanitizer/lsan_interface.h>
#define stack_made(stack) __lsan_register_root_region((stack) + GUARD_BYTES, STACK_BYTES)
#define stack_gone(stack) __lsan_unregister_root_region((stack) + GUARD_BYTES, STACK_BYTES)
#else
#define stack_made(stack) ((void)0)
#define stack_gone(stack) ((void)0)
#endif

/* corosync's libraries keep a buffer of 1 MiB on the stack. Only the pages that a fiber touches cost memory.
 */
enum { STACK_BYTES = 2048 * 1024, GUARD_BYTES = 64 * 1024, IDLE_FIBERS_MAX = 256 };

/* A fiber is first entered by its ucontext. Later switches use _longjmp, which makes no system call. */
struct fiber {
    ucontext_t beginning;
    jmp_buf context;
    bool begun;
    char *stack;
    struct list_link queued; /* among the ready, the idle, or a condition's waiters */
    struct list_link timed;
    struct condition *awaited;
    uint64_t deadline;
    bool interruptible;
    bool interrupted;
    struct request_context request;
    struct loop *loop;
    struct wait_group *group;
    void (*run)(void *argument);
    void *argument;
};

struct loop {
    struct platform *platform;
    jmp_buf context;
    struct fiber *running;
    struct list ready;
    struct list timers; /* soonest first */
    struct list idle;   /* finished, and kept for their stacks */
};

static struct loop *current;

struct loop *loop_new(struct platform *platform)
{
    current = memory_new(sizeof *current);
    current->platform = platform;
    return current;
}

void loop_enter(struct loop *loop)
{
    current = loop;
}

struct platform *loop_platform(void)
{
    return current->platform;
}

uint64_t clock_now(void)
{
    return current->platform->now(current->platform);
}

uint64_t clock_wall(void)
{
    return current->platform->wall(current->platform);
}

uint64_t random_number(void)
{
    uint64_t number;

    current->platform->random(current->platform, &number, sizeof number);
    return number;
}

void halt(const char *format, ...)
{
    char reason[512];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(reason, sizeof reason, format, arguments);
    va_end(arguments);
    log_error("stopping: %s", reason);
    current->platform->halt(current->platform);
    abort();
}

static void suspend(void)
{
    assert(current->running);
    if (!_setjmp(current->running->context))
        _longjmp(current->context, 1);
}

static void resume(struct fiber *fiber)
{
    if (_setjmp(current->context))
        return;
    if (fiber->begun)
        _longjmp(fiber->context, 1);
    fiber->begun = true;
    setcontext(&fiber->beginning);
}

static void make_ready(struct fiber *fiber)
{
    if (fiber->awaited)
        list_remove(&fiber->awaited->waiters, &fiber->queued);
    if (list_holds(&fiber->loop->timers, &fiber->timed))
        list_remove(&fiber->loop->timers, &fiber->timed);
    fiber->awaited = NULL;
    list_append(&fiber->loop->ready, &fiber->queued);
}

static void fiber_main(void)
{
    for (struct fiber *fiber = current->running;; suspend()) {
        fiber->run(fiber->argument);
        if (fiber->group)
            wait_group_done(fiber->group);
        list_insert(&current->idle, NULL, &fiber->queued);
    }
}

static struct fiber *fiber_new(void)
{
    struct fiber *fiber = memory_new(sizeof *fiber);

    fiber->loop = current;
    fiber->stack = mmap(NULL, GUARD_BYTES + STACK_BYTES, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (fiber->stack == MAP_FAILED ||
        mprotect(fiber->stack + GUARD_BYTES, STACK_BYTES, PROT_READ | PROT_WRITE))
        halt("out of memory for a fiber's stack");
    stack_made(fiber->stack);
    getcontext(&fiber->beginning);
    fiber->beginning.uc_stack = (stack_t){.ss_sp = fiber->stack + GUARD_BYTES, .ss_size = STACK_BYTES};
    makecontext(&fiber->beginning, fiber_main, 0);
    return fiber;
}

void fiber_start(struct wait_group *group, void (*run)(void *argument), void *argument)
{
    struct fiber *fiber = LIST_FRONT(&current->idle, struct fiber, queued);

    if (fiber)
        list_remove(&current->idle, &fiber->queued);
    else
        fiber = fiber_new();
    fiber->interrupted = false;
    fiber->request = (struct request_context){0};
    fiber->group = group;
    fiber->run = run;
    fiber->argument = argument;
    if (group)
        wait_group_add(group);
    make_ready(fiber);
}

static void trim_idle(struct loop *loop)
{
    while (loop->idle.count > IDLE_FIBERS_MAX) {
        struct fiber *fiber = CONTAINER_OF(loop->idle.last, struct fiber, queued);

        list_remove(&loop->idle, &fiber->queued);
        stack_gone(fiber->stack);
        munmap(fiber->stack, GUARD_BYTES + STACK_BYTES);
        free(fiber);
    }
}

uint64_t loop_run_once(void)
{
    struct loop *loop = current;
    struct fiber *fiber;
    uint64_t now = clock_now();

    assert(!loop->running);
    while ((fiber = LIST_FRONT(&loop->timers, struct fiber, timed)) && fiber->deadline <= now)
        make_ready(fiber);
    for (size_t runs_left = loop->ready.count; runs_left; runs_left--) {
        loop->running = CONTAINER_OF(loop->ready.first, struct fiber, queued);
        list_remove(&loop->ready, &loop->running->queued);
        resume(loop->running);
        loop->running = NULL;
    }
    trim_idle(loop);
    if (loop->ready.count)
        return 0;
    fiber = LIST_FRONT(&loop->timers, struct fiber, timed);
    return fiber ? fiber->deadline : NEVER;
}

bool condition_wait_until(struct condition *condition, uint64_t deadline)
{
    struct fiber *fiber = current->running;

    assert(fiber);
    if (deadline != NEVER) {
        struct list_link *after = current->timers.last;

        while (after && CONTAINER_OF(after, struct fiber, timed)->deadline > deadline)
            after = after->previous;
        fiber->deadline = deadline;
        list_insert(&current->timers, after, &fiber->timed);
    }
    fiber->awaited = condition;
    list_append(&condition->waiters, &fiber->queued);
    suspend();
    return deadline == NEVER || clock_now() < deadline;
}

void condition_wait(struct condition *condition)
{
    condition_wait_until(condition, NEVER);
}

struct fiber *fiber_self(void)
{
    return current->running;
}

struct request_context *request_context(void)
{
    return &current->running->request;
}

void fiber_interrupt(struct fiber *fiber)
{
    fiber->interrupted = true;
    if (fiber->interruptible && fiber->awaited)
        make_ready(fiber);
}

bool fiber_interrupted(void)
{
    return fiber_self()->interrupted;
}

bool condition_wait_interruptibly(struct condition *condition)
{
    struct fiber *fiber = current->running;

    fiber->interruptible = true;
    if (!fiber->interrupted)
        condition_wait(condition);
    fiber->interruptible = false;
    return !fiber->interrupted;
}

void condition_wake(struct condition *condition)
{
    list_for_each (struct fiber, fiber, &condition->waiters, queued)
        make_ready(fiber);
}

void fiber_sleep(uint64_t duration_ns)
{
    struct condition nothing = {0};

    condition_wait_until(&nothing, clock_now() + duration_ns);
}

void fiber_yield(void)
{
    fiber_sleep(0);
}

void wait_group_wait(struct wait_group *group)
{
    while (group->count)
        condition_wait(&group->left);
}

void wait_group_add(struct wait_group *group)
{
    group->count++;
}

void wait_group_done(struct wait_group *group)
{
    assert(group->count);
    group->count--;
    condition_wake(&group->left);
}
