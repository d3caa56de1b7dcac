/* The window: a second, writable mapping of the cache's pages, through which a writer fills those that are
 * lent to it. It holds no record of the cache, and lies far from all other memory (LOAN5). */
#pragma once

#include "shm/shared_cache.h"

/* All zeros is a window that has not been opened. */
struct window {
    _Atomic(uint8_t *) reservation;
};

/* Page 0. The first call opens it. NULL if the process has no address space for it. */
uint8_t *window_pages(struct window *window, const struct shared_cache *shm);
void window_fini(struct window *window, const struct shared_cache *shm);
