/* The event loop and its fibers. A fiber runs until it waits, so code between two waits is atomic.
 * The calls below act on the current loop: a daemon has one, the simulator one for each head. */
#pragma once

#include "base/list.h"
#include "base/platform.h"

#define NEVER UINT64_MAX

struct loop;

/* Makes a loop, and makes it the current one. */
struct loop *loop_new(struct platform *platform);
void loop_enter(struct loop *loop);

/* Runs the fibers that are ready or due, once each. Returns when there is more to do: 0 for now, or NEVER. */
uint64_t loop_run_once(void);

struct platform *loop_platform(void);
uint64_t clock_now(void);
uint64_t clock_wall(void);
uint64_t random_number(void);

/* Logs why this head cannot go on, and ends its incarnation. */
void halt(const char *format, ...) __attribute__((noreturn, format(printf, 1, 2)));

/* Something that fibers wait for. A waiter checks again what it waited for. All zeros is ready for use. */
struct condition {
    struct list waiters;
};

void condition_wait(struct condition *condition);

/* False once `deadline` has come. */
bool condition_wait_until(struct condition *condition, uint64_t deadline);
void condition_wake(struct condition *condition);

struct fiber;

struct fiber *fiber_self(void);

/* On whose behalf a fiber works. A new fiber's is all zeros. */
struct request_context {
    uint64_t trace; /* not 0: its steps are logged under this id, on every head */
    bool foreign;   /* for a client that is not an SMB server: it waits for leases, and causes notices */
    bool unasked;   /* for no client, so other work need not make way for it */
};

struct request_context *request_context(void);

/* Ends the fiber's interruptible wait, and all its later ones. Its other waits go on. */
void fiber_interrupt(struct fiber *fiber);

bool fiber_interrupted(void);
/* False if the fiber has been interrupted. */
bool condition_wait_interruptibly(struct condition *condition);

/* The fibers that work on something, so that it can outlive them. */
struct wait_group {
    unsigned count;
    struct condition left;
};

/* `group` may be NULL. */
void fiber_start(struct wait_group *group, void (*run)(void *argument), void *argument);
void fiber_sleep(uint64_t duration_ns);

/* Lets the other fibers run, and I/O events be handled. */
void fiber_yield(void);
void wait_group_wait(struct wait_group *group);

/* For a fiber that works on something only for a while. */
void wait_group_add(struct wait_group *group);
void wait_group_done(struct wait_group *group);
