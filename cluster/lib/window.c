#include "window.h"

#include <sys/mman.h>

#include "base/memory.h"

/* On each side. No overrun, and no bad offset of 32 bits from a good pointer, reaches across it. */
#define GUARD_BYTES (4 * GIB)

static size_t page_bytes(const struct shared_cache *shm)
{
    return ((size_t)shm->header->page_count + 1) * BLOCK_BYTES;
}

static size_t reserved_bytes(const struct shared_cache *shm)
{
    return GUARD_BYTES + HUGE_PAGE_BYTES + page_bytes(shm) + GUARD_BYTES;
}

/* At the same place within a huge page as in the first mapping, so that those can be mapped whole. */
static uint8_t *pages_in(uint8_t *reservation, const struct shared_cache *shm)
{
    return reservation + GUARD_BYTES + ((uintptr_t)shm->data - (uintptr_t)reservation) % HUGE_PAGE_BYTES;
}

/* With an old size of 0, mremap maps the same shared memory once more. */
static uint8_t *map_window(const struct shared_cache *shm)
{
    uint8_t *reservation = mmap(NULL, reserved_bytes(shm), PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    if (reservation == MAP_FAILED)
        return NULL;
    uint8_t *pages = pages_in(reservation, shm);

    if (mremap(shm->data, 0, page_bytes(shm), MREMAP_MAYMOVE | MREMAP_FIXED, pages) != MAP_FAILED &&
        mprotect(pages, page_bytes(shm), PROT_READ | PROT_WRITE) == 0)
        return reservation;
    munmap(reservation, reserved_bytes(shm));
    return NULL;
}

uint8_t *window_pages(struct window *window, const struct shared_cache *shm)
{
    if (!window->reservation) {
        uint8_t *none = NULL;
        uint8_t *mapped = map_window(shm);

        if (!mapped)
            return NULL;
        if (!atomic_compare_exchange_strong(&window->reservation, &none, mapped))
            munmap(mapped, reserved_bytes(shm));
    }
    return pages_in(window->reservation, shm);
}

void window_fini(struct window *window, const struct shared_cache *shm)
{
    if (window->reservation)
        munmap(window->reservation, reserved_bytes(shm));
}
