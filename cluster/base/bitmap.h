/* Arrays of bits, least significant first. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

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

/* The first bit from `bit` on that has that value, or `bits`. */
static inline uint32_t bitmap_find(const uint8_t *bitmap, uint32_t bit, uint32_t bits, bool value)
{
    const uint64_t none = value ? 0 : UINT64_MAX;

    while (bit < bits && bitmap_test(bitmap, bit) != value) {
        bool skips = bit % 64 == 0 && bits - bit >= 64 && memcmp(bitmap + bit / 8, &none, sizeof none) == 0;

        bit += skips ? 64 : 1;
    }
    return bit < bits ? bit : bits;
}

static inline uint32_t bitmap_next_clear(const uint8_t *bitmap, uint32_t bit, uint32_t bits)
{
    return bitmap_find(bitmap, bit, bits, false);
}

/* Gives the bits from `start` up to `end` that value. */
static inline void bitmap_fill(uint8_t *bitmap, size_t start, size_t end, bool value)
{
    while (start < end) {
        size_t bytes = start % 8 ? 0 : (end - start) / 8;

        if (bytes)
            memset(bitmap + start / 8, value ? UINT8_MAX : 0, bytes);
        else if (value)
            bitmap_set(bitmap, start);
        else
            bitmap_clear(bitmap, start);
        start += bytes ? bytes * 8 : 1;
    }
}

static inline uint32_t bitmap_count(const uint8_t *bitmap, size_t bits)
{
    size_t bytes = bitmap_bytes(bits);
    uint32_t count = 0;
    size_t done = 0;

    for (uint64_t word; done + sizeof word <= bytes; done += sizeof word) {
        memcpy(&word, bitmap + done, sizeof word);
        count += (uint32_t)__builtin_popcountll(word);
    }
    for (; done < bytes; done++)
        count += (uint32_t)__builtin_popcount(bitmap[done]);
    return count;
}

/* ---- Sets of the numbers below 31, in one word ---- */

#define bits_for_each(bit, set)                 \
    for (unsigned bit = 0; (set) >> bit; bit++) \
        if ((set) >> bit & 1)

static inline unsigned bits_count(uint32_t set)
{
    return (unsigned)__builtin_popcount(set);
}

/* The lowest so many. */
static inline uint32_t bits_first(uint32_t set, unsigned count)
{
    uint32_t rest = set;

    for (unsigned i = 0; i < count; i++)
        rest &= rest - 1;
    return set & ~rest;
}
