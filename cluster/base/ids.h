/* Identities that every layer shares. Each is a type of its own, so that one cannot stand in for another. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum { HEAD_MAX = 32 };

/* 1 to HEAD_MAX, and equal to the head's corosync node id. 0 is nobody. */
struct head_id {
    uint32_t number;
};

/* One life of a head's daemon. A later life has a larger number. */
struct incarnation {
    struct head_id head;
    uint64_t life;
};

static inline bool head_id_equal(struct head_id a, struct head_id b)
{
    return a.number == b.number;
}

static inline bool head_id_valid(struct head_id head)
{
    return head.number >= 1 && head.number <= HEAD_MAX;
}

static inline bool incarnation_equal(struct incarnation a, struct incarnation b)
{
    return head_id_equal(a.head, b.head) && a.life == b.life;
}
