#include "base/memory.h"

#include <malloc.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#include "base/log.h"
#include "base/macros.h"

enum { DIRECT_IO_ALIGNMENT = 4096 };

static void *checked(void *data, size_t size)
{
    if (!data) {
        log_error("out of memory: %zu bytes were needed", size);
        abort();
    }
    return data;
}

void *memory_new(size_t size)
{
    return checked(calloc(1, MAX(size, 1)), size);
}

void *memory_copy(const void *data, size_t size)
{
    void *copy = memory_resize(NULL, size);

    if (size)
        memcpy(copy, data, size);
    return copy;
}

void *memory_resize(void *data, size_t size)
{
    return checked(realloc(data, MAX(size, 1)), size);
}

static size_t aligned_size(size_t size)
{
    return divide_up(MAX(size, 1), DIRECT_IO_ALIGNMENT) * DIRECT_IO_ALIGNMENT;
}

/* A request to a disk has room for only so many pieces of memory, so small pages would break a large one up.
 */
void *memory_for_reading(size_t size)
{
    bool huge = size && size % HUGE_PAGE_BYTES == 0;
    void *memory =
        checked(aligned_alloc(huge ? HUGE_PAGE_BYTES : DIRECT_IO_ALIGNMENT, aligned_size(size)), size);

    if (huge)
        madvise(memory, size, MADV_HUGEPAGE);
    return memory;
}

void *memory_aligned(size_t size)
{
    return memset(memory_for_reading(size), 0, aligned_size(size));
}

/* The capacity is implied: it doubles whenever the count reaches a power of two. */
void *memory_grow(void *array, size_t count, size_t element_size)
{
    if (array && (count & (count - 1)))
        return array;
    return memory_resize(array, MAX(2 * count, 1) * element_size);
}

void memory_give_back(void)
{
    malloc_trim(0);
}
