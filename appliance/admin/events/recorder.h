/* Records the history (history_store.h), and keeps every head's copy the same.
 *
 * A copy has a version, which grows with each sample, and a mark, which tells it from another of that
 * version. Each head reports both, and the time by its clock.
 *
 * RECORDER1. The head with the highest version is the recorder; among equals, the one that took the last
 *            sample. It takes each sample and broadcasts it. The others add it if their mark is the one that
 *            it follows.
 * RECORDER2. A head whose mark differs from the recorder's takes the recorder's whole copy.
 * RECORDER3. Every head sums all heads' counters since the last sample, so the next recorder leaves no gap.
 * RECORDER4. A sample's time is the median of the heads' clocks, since a time far ahead would push all that
 *            is known out of the series.
 * RECORDER5. Each head saves its copy every minute, and when it leaves the quorum.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* `directory` is for the series, and is emptied. */
bool recorder_init(const char *directory);

/* In each iteration of the event loop. */
void recorder_poll(void);

/* Up to when the history is to be read: the latest sample while it is recorded, and otherwise now. */
int64_t recorder_end(void);

/* Changes whenever the copy is replaced. */
uint64_t recorder_replacements(void);

/* Whether this head's copy is the recorder's; and whether every head's in the quorum is. */
bool recorder_is_current(void);
bool recorder_is_agreed(void);

/* Why the last sample or copy could not be kept on this head, or "". */
const char *recorder_problem(void);

/* Begins an empty history, which the other heads then take. */
void recorder_clear(void);
