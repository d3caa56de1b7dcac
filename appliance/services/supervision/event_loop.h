/* lernas-manager's event loop, and the lock that it shares with the manager's other threads.
 *
 * In each iteration, every service reconciles: it compares what is with what should be, and takes the next
 * step without blocking. Nothing depends on having seen an event, so a crash at any point needs no recovery
 * code of its own.
 *
 * MANAGER1. One mutex, the manager's lock, guards all of the manager's state. The event loop holds it for
 *           each iteration. Any other thread holds it too, except around whatever blocks.
 * MANAGER2. Only the event loop's thread starts processes and changes the head's addresses.
 * MANAGER3. An iteration begins at least every 100 ms, or 200 ms in an idle cluster, and at once when a
 *           watched descriptor becomes readable.
 *
 * A head has one of each service, so each module keeps its state to itself.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "base/macros.h"

/* The calling thread becomes the event loop's. */
void event_loop_init(void);
bool event_loop_is_this_thread(void);

void manager_lock(void);
void manager_unlock(void);
/* Whether the calling thread holds it. For assertions. */
bool manager_lock_held(void);

/* Whoever watches a descriptor must drain it in each iteration. */
void event_loop_watch(int descriptor);
void event_loop_unwatch(int descriptor);

/* Asks for the next iteration no later than `delay` from now. */
void event_loop_run_within(uint64_t delay);

enum pace {
    PACE_USUAL,
    PACE_IDLE, /* the usual one all the same, while a thread is in event_loop_await */
    /* Always the full 100 ms. On a slow machine, frequent iterations at the manager's priority would starve
     * the very services that they wait for. */
    PACE_SLOW_MACHINE,
};

/* Ends an iteration, and returns when the next is due. */
void event_loop_sleep(enum pace pace);

/* For other threads: asks for an iteration at once. */
void event_loop_wake(void);

/* For other threads: gives up the lock until an iteration has ended. False, at once, if `deadline` has
 * passed. */
bool event_loop_await(uint64_t deadline);

/* For other threads: gives up the lock until `is_ready` holds, now or at the end of an iteration. The event
 * loop asks it, under the lock, so a thread that has nothing to do is not woken. */
void event_loop_await_until(bool (*is_ready)(void *context), void *context);

/* The same, until `timer_due(due, period)`. Whoever has the lock may bring `*due` forward meanwhile. */
void event_loop_await_timer(uint64_t *due, uint64_t period);

/* Runs `work` in a thread of its own, which starts without the lock. */
bool thread_start(void *(*work)(void *), void *argument);
