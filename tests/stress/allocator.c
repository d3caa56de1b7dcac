#include "allocator.h"

#include <errno.h>
#include <stdlib.h>

#ifndef __has_feature
#define __has_feature(feature) 0
#endif

/* The allocator that does the work. ASan allocates before it can check anything, so nothing here is checked.
 */
#if __has_feature(address_sanitizer)
#define UNDERLYING(name) __interceptor_##name
#else
#define UNDERLYING(name) __libc_##name
#endif
#define UNCHECKED __attribute__((no_sanitize("address")))

void *UNDERLYING(malloc)(size_t size);
void *UNDERLYING(calloc)(size_t count, size_t size);
void *UNDERLYING(realloc)(void *old, size_t size);
void *UNDERLYING(memalign)(size_t alignment, size_t size);
void UNDERLYING(free)(void *data);

bool (*allocation_fails)(void);
long allocations_held;

UNCHECKED static bool granted(const void *old)
{
    if (allocation_fails && allocation_fails()) {
        errno = ENOMEM;
        return false;
    }
    allocations_held += !old;
    return true;
}

UNCHECKED void *malloc(size_t size)
{
    return granted(NULL) ? UNDERLYING(malloc)(size) : NULL;
}

UNCHECKED void *calloc(size_t count, size_t size)
{
    return granted(NULL) ? UNDERLYING(calloc)(count, size) : NULL;
}

UNCHECKED void *realloc(void *old, size_t size)
{
    return granted(old) ? UNDERLYING(realloc)(old, size) : NULL;
}

UNCHECKED void *aligned_alloc(size_t alignment, size_t size)
{
    return granted(NULL) ? UNDERLYING(memalign)(alignment, size) : NULL;
}

UNCHECKED void free(void *data)
{
    allocations_held -= data != NULL;
    UNDERLYING(free)(data);
}
