/* Locks between fibers. Both kinds serve their waiters in the order of arrival. */
#pragma once

#include "base/loop.h"

enum gate_mode { GATE_SHARED, GATE_EXCLUSIVE };

/* A reader-writer lock. All zeros is open. */
struct gate {
    unsigned holders;
    enum gate_mode mode;
    struct list waiters;
};

/* Whether `gate_enter` would not wait. */
bool gate_open(const struct gate *gate, enum gate_mode mode);
void gate_enter(struct gate *gate, enum gate_mode mode);
void gate_leave(struct gate *gate);

/* A counting semaphore. Set `left` to begin. */
struct allowance {
    uint64_t left;
    struct gate turn;
    struct condition refilled;
};

void allowance_take(struct allowance *allowance, uint64_t amount);
void allowance_give(struct allowance *allowance, uint64_t amount);
