/* Allocation for the daemons, which treat running out of memory as a crash: the cluster survives the loss
 * of a head, and half-done recovery code would be the greater risk. liblernas does not use these. */
#pragma once

#include <stddef.h>

enum { HUGE_PAGE_BYTES = 2 << 20 };

/* Zeroed. Release with free(). */
void *memory_new(size_t size) __attribute__((malloc, returns_nonnull));
void *memory_copy(const void *data, size_t size) __attribute__((returns_nonnull));
void *memory_resize(void *data, size_t size) __attribute__((returns_nonnull));

/* Zeroed, and aligned for O_DIRECT. */
void *memory_aligned(size_t size) __attribute__((malloc, returns_nonnull));
/* Aligned likewise, and not zeroed. */
void *memory_for_reading(size_t size) __attribute__((malloc, returns_nonnull));

/* Returns the heap's free pages to the system, also those that lie between others. It takes time. */
void memory_give_back(void);

/* Returns `array` with room for one element after its first `count`. Only for arrays grown by this call. */
void *memory_grow(void *array, size_t count, size_t element_size) __attribute__((returns_nonnull));

/* Adds an element to a growing array, and names it: APPEND(list, count) = value; */
#define APPEND(array, count) \
    (*((array) = memory_grow((array), (count), sizeof(__typeof__(*(array)))), &(array)[(count)++]))
