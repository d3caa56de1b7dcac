/* How long the loop's turns run. A turn is what the loop does between two looks at I/O events.
 *
 * TURN1. A turn is charged only with processor time of the loop's thread. The time for which a loaded machine
 *        or a frozen head does not run that thread is not the loop's fault. Neither is a system call that
 *        sleeps seen here.
 * TURN2. Reading the processor time is a system call, so short turns share one reading: it is taken once they
 *        add up to TURN_READING_WORK, or number TURN_READING_TURNS.
 * TURN3. The turn that takes a reading is charged with the time since the last, less what the turns between
 *        can have used. So its charge is low by less than TURN_READING_WORK, and high by at most the cost of
 *        TURN_READING_TURNS looks at I/O events. It never exceeds the time that has passed.
 */
#pragma once

#include <stdint.h>

#include "base/macros.h"

/* No client is answered and no lease is renewed during a turn. A lease lasts 500 ms and is renewed every 125,
 * so turns of this length on both heads still leave it in force. */
#define TURN_CEILING (100 * MILLISECOND)

#define TURN_READING_WORK (5 * MILLISECOND)
#define TURN_WARNING_INTERVAL (10 * SECOND)
enum { TURN_READING_TURNS = 256 };

struct turn_counts {
    uint64_t turns;
    uint64_t over_ceiling;
    uint64_t longest_ns;
};

struct turn_meter {
    struct turn_counts counts;
    uint64_t (*read_processor_ns)(void);
    uint64_t processor_ns; /* the last reading */
    uint64_t unread_ns;    /* how long the turns since then have lasted */
    unsigned unread_turns;
    uint64_t quiet_until; /* no warning before then */
};

/* `read_processor_ns` gives the processor time of the loop's thread. */
void turn_meter_init(struct turn_meter *meter, uint64_t (*read_processor_ns)(void));

/* Counts a turn that has just ended, and warns if it ran over the ceiling. The times are of `clock_now`. */
void turn_meter_count(struct turn_meter *meter, uint64_t began, uint64_t ended);
