/* A set of heads, one bit for each. */
#pragma once

#include "base/group.h"

typedef uint32_t head_set;

_Static_assert(HEAD_MAX <= 32, "a head_set has a bit for each head");

static inline head_set head_bit(struct head_id head)
{
    return head_id_valid(head) ? UINT32_C(1) << (head.number - 1) : 0;
}

static inline bool head_set_has(head_set set, struct head_id head)
{
    return set & head_bit(head);
}

static inline unsigned head_set_count(head_set set)
{
    return (unsigned)__builtin_popcount(set);
}

static inline head_set head_set_of_view(const struct group_view *view)
{
    head_set set = 0;

    for (unsigned i = 0; i < view->count; i++)
        set |= head_bit(view->heads[i]);
    return set;
}
