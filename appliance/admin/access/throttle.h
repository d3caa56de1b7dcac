/* Slows the guessing of passwords. After THROTTLE_FREE_TRIES failures, each further try for the same name
 * from the same place must wait, twice as long each time. Others are not held up, so nobody can lock an
 * administrator out. Times are monotonic, in nanoseconds. */
#pragma once

#include "base/macros.h"

enum { THROTTLE_FREE_TRIES = 5, THROTTLE_SLOTS = 1024 };

#define THROTTLE_FIRST_WAIT (30 * SECOND)
#define THROTTLE_LONGEST_WAIT (900 * SECOND)

struct throttle {
    struct throttle_slot {
        char key[112];
        unsigned failures;
        uint64_t tried_at;
    } slots[THROTTLE_SLOTS];
};

/* How long `key` has yet to wait; or 0, and then the try counts as a failure until it is reset.
 * Counting beforehand keeps tries that run side by side from slipping through. */
uint64_t throttle_try(struct throttle *throttle, const char *key, uint64_t now);
void throttle_reset(struct throttle *throttle, const char *key);
