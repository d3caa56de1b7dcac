#include "allocator.h"

#include <errno.h>
#include <stdlib.h>

void *__libc_malloc(size_t size);
void *__libc_calloc(size_t count, size_t size);
void *__libc_realloc(void *old, size_t size);
void *__libc_memalign(size_t alignment, size_t size);
void __libc_free(void *data);

bool (*allocation_fails)(void);
long allocations_held;

static bool granted(const void *old)
{
    if (allocation_fails && allocation_fails()) {
        errno = ENOMEM;
        return false;
    }
    allocations_held += !old;
    return true;
}

void *malloc(size_t size)
{
    return granted(NULL) ? __libc_malloc(size) : NULL;
}

void *calloc(size_t count, size_t size)
{
    return granted(NULL) ? __libc_calloc(count, size) : NULL;
}

void *realloc(void *old, size_t size)
{
    return granted(old) ? __libc_realloc(old, size) : NULL;
}

void *aligned_alloc(size_t alignment, size_t size)
{
    return granted(NULL) ? __libc_memalign(alignment, size) : NULL;
}

void free(void *data)
{
    allocations_held -= data != NULL;
    __libc_free(data);
}
