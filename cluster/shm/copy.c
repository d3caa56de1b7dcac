#include "shm/copy.h"

#include <string.h>

#ifdef __x86_64__
#include <immintrin.h>

/* x^1087 and x^1023 modulo the polynomial, reflected. Multiplied by them, the halves of 16 bytes leave the
 * remainder that they would from 128 bytes further on. */
#define FOLD_LOW 0x8757d71d4fcc1000
#define FOLD_HIGH 0xd7d86b2af73de740

enum { LANES = 4, VECTORS = BLOCK_BYTES / sizeof(__m256i) };

/* Folds the block into 128 bytes that have the same remainder. */
__attribute__((target("avx2,vpclmulqdq"))) static uint64_t copy_folding(__m256i_u *target,
                                                                        const __m256i_u *source)
{
    const __m256i factors =
        _mm256_set_epi64x((int64_t)FOLD_HIGH, (int64_t)FOLD_LOW, (int64_t)FOLD_HIGH, (int64_t)FOLD_LOW);
    __m256i sums[LANES] = {_mm256_set_epi64x(0, 0, 0, -1)};

    for (unsigned at = 0; at < VECTORS; at += LANES) {
#pragma GCC unroll 4
        for (unsigned lane = 0; lane < LANES; lane++) {
            __m256i bytes = _mm256_loadu_si256(source + at + lane);

            __asm__("" : "+x"(bytes)); /* or the compiler might load them twice */
            _mm256_storeu_si256(target + at + lane, bytes);
            if (at)
                sums[lane] = _mm256_clmulepi64_epi128(sums[lane], factors, 0x00) ^
                             _mm256_clmulepi64_epi128(sums[lane], factors, 0x11);
            sums[lane] ^= bytes;
        }
    }
    __m256i folded[LANES] = {sums[0], sums[1], sums[2], sums[3]};

    return crc64_ecma_refl(UINT64_MAX, (const uint8_t *)folded, sizeof folded);
}

enum { NARROW_LANES = 2 * LANES, NARROW_VECTORS = 2 * VECTORS };

/* The same, for a processor that multiplies only 16 bytes at a time. */
__attribute__((target("pclmul"))) static uint64_t copy_folding_narrow(__m128i_u *target,
                                                                      const __m128i_u *source)
{
    const __m128i factors = _mm_set_epi64x((int64_t)FOLD_HIGH, (int64_t)FOLD_LOW);
    __m128i sums[NARROW_LANES] = {_mm_set_epi64x(0, -1)};

    for (unsigned at = 0; at < NARROW_VECTORS; at += NARROW_LANES) {
#pragma GCC unroll 8
        for (unsigned lane = 0; lane < NARROW_LANES; lane++) {
            __m128i bytes = _mm_loadu_si128(source + at + lane);

            __asm__("" : "+x"(bytes));
            _mm_storeu_si128(target + at + lane, bytes);
            if (at)
                sums[lane] = _mm_clmulepi64_si128(sums[lane], factors, 0x00) ^
                             _mm_clmulepi64_si128(sums[lane], factors, 0x11);
            sums[lane] ^= bytes;
        }
    }
    __m128i folded[NARROW_LANES] = {sums[0], sums[1], sums[2], sums[3], sums[4], sums[5], sums[6], sums[7]};

    return crc64_ecma_refl(UINT64_MAX, (const uint8_t *)folded, sizeof folded);
}
#endif

uint64_t copy_block(void *target, const void *source)
{
#ifdef __x86_64__
    if (__builtin_cpu_supports("vpclmulqdq") && __builtin_cpu_supports("avx2"))
        return copy_folding(target, source);
    if (__builtin_cpu_supports("pclmul"))
        return copy_folding_narrow(target, source);
#endif
    return checksum(memcpy(target, source, BLOCK_BYTES), BLOCK_BYTES);
}
