/* Arrays of bits, least significant first. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

static inline size_t bitmap_bytes(size_t bits)
{
    return (bits + 7) / 8;
}

static inline bool bitmap_test(const uint8_t *bitmap, size_t bit)
{
    return bitmap[bit / 8] >> bit % 8 & 1;
}

static inline void bitmap_set(uint8_t *bitmap, size_t bit)
{
    bitmap[bit / 8] |= (uint8_t)(1U << bit % 8);
}

static inline void bitmap_clear(uint8_t *bitmap, size_t bit)
{
    bitmap[bit / 8] &= (uint8_t) ~(1U << bit % 8);
}

/* The first clear bit from `bit` on, or `bits`. */
static inline uint32_t bitmap_next_clear(const uint8_t *bitmap, uint32_t bit, uint32_t bits)
{
    while (bit < bits && bitmap_test(bitmap, bit))
        bit = bitmap[bit / 8] == UINT8_MAX ? (bit | 7) + 1 : bit + 1;
    return bit < bits ? bit : bits;
}

static inline uint32_t bitmap_count(const uint8_t *bitmap, size_t bits)
{
    uint32_t count = 0;

    for (size_t i = 0; i < bitmap_bytes(bits); i++)
        count += (uint32_t)__builtin_popcount(bitmap[i]);
    return count;
}
