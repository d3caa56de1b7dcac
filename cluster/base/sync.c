#include "base/sync.h"

#include <assert.h>

struct waiter {
    struct list_link link;
    enum gate_mode mode;
    struct condition admitted;
};

static bool admits(const struct gate *gate, enum gate_mode mode)
{
    return !gate->holders || (gate->mode == GATE_SHARED && mode == GATE_SHARED);
}

static void admit(struct gate *gate, enum gate_mode mode)
{
    gate->holders++;
    gate->mode = mode;
}

bool gate_open(const struct gate *gate, enum gate_mode mode)
{
    return !gate->waiters.count && admits(gate, mode);
}

void gate_enter(struct gate *gate, enum gate_mode mode)
{
    struct waiter waiter = {.mode = mode};

    if (gate_open(gate, mode)) {
        admit(gate, mode);
        return;
    }
    list_append(&gate->waiters, &waiter.link);
    condition_wait(&waiter.admitted);
}

void gate_leave(struct gate *gate)
{
    assert(gate->holders);
    gate->holders--;
    list_for_each (struct waiter, waiter, &gate->waiters, link) {
        if (!admits(gate, waiter->mode))
            break;
        admit(gate, waiter->mode);
        list_remove(&gate->waiters, &waiter->link);
        condition_wake(&waiter->admitted);
    }
}

void allowance_take(struct allowance *allowance, uint64_t amount)
{
    gate_enter(&allowance->turn, GATE_EXCLUSIVE);
    while (allowance->left < amount)
        condition_wait(&allowance->refilled);
    allowance->left -= amount;
    gate_leave(&allowance->turn);
}

void allowance_give(struct allowance *allowance, uint64_t amount)
{
    allowance->left += amount;
    condition_wake(&allowance->refilled);
}
