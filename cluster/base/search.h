/* Binary search of a sorted array, for a place rather than a match. */
#pragma once

#include <stddef.h>

/* The index of the first of `count` elements whose `member` is above `value`; or `count`. */
#define FIRST_ABOVE(array, count, member, value)      \
    ({                                                \
        size_t low_ = 0;                              \
        for (size_t high_ = (count); low_ < high_;) { \
            size_t middle_ = (low_ + high_) / 2;      \
            if ((array)[middle_].member > (value))    \
                high_ = middle_;                      \
            else                                      \
                low_ = middle_ + 1;                   \
        }                                             \
        low_;                                         \
    })
