/* lernas-manager works in turns. In each, every service compares what is with what should be, and takes the
 * next step without blocking. Nothing depends on having seen an event, so a crash at any point needs no code
 * of its own.
 *
 * T1. One lock guards all of the manager's state. Turns hold it, and so do other threads unless they block.
 * T2. Only turns start processes and change the network.
 * T3. A turn comes at least every 100 ms, and at once after a watched descriptor turns readable.
 *
 * A head has one of each service, so each module keeps its state to itself.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "base/macros.h"

void event_loop_init(void);
void manager_lock(void);
void manager_unlock(void);

/* Whoever watches a descriptor must drain it in each turn. */
void event_loop_watch(int descriptor);
void event_loop_unwatch(int descriptor);

/* In a turn: asks for another one no later than `delay` from now. */
void event_loop_run_within(uint64_t delay);

/* Ends a turn, and returns when the next is due. On a `slow` machine that is never before 100 ms: eager
 * turns, at the manager's priority, would starve the very services that they wait for. */
void event_loop_sleep(bool slow);

/* For other threads: asks for a turn at once. */
void event_loop_wake(void);

/* For other threads: gives up the lock until a turn has ended. False, at once, if `deadline` has passed. */
bool event_loop_await(uint64_t deadline);

/* Runs `work` in a thread of its own, which starts without the lock. */
bool thread_start(void *(*work)(void *), void *argument);
