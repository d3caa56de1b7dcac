#include "common/recent_deeds.h"

#include <stdatomic.h>

#include "base/checksum.h"
#include "base/table.h"

/* A slot is a hash of the deed and its minute, with a count in the lowest bits. */
enum { COUNT_MASK = 7, FROM_START_MAX = 4 };

bool deed_is_due(struct recent_deeds *recent, uint64_t now, const wire_handle *file,
                 const wire_origin *origin, const wire_note *note, bool from_start)
{
    uint64_t who =
        hash_pair(checksum(origin->client, sizeof origin->client), (uint64_t)origin->uid << 8 | note->deed);
    uint64_t what = hash_pair(checksum(file, sizeof *file), checksum(note->name, strlen(note->name)));
    uint64_t mark = hash_pair(hash_pair(who, what), now / (60 * SECOND)) & ~(uint64_t)COUNT_MASK;
    _Atomic uint64_t *slot = &recent->slots[hash_pair(who, what) % RECENT_DEEDS];
    uint64_t seen = atomic_load_explicit(slot, memory_order_relaxed);
    uint64_t count = (seen & ~(uint64_t)COUNT_MASK) == mark ? seen & COUNT_MASK : 0;

    if (count >= (from_start ? FROM_START_MAX : 1))
        return false;
    atomic_store_explicit(slot, mark | (count + 1), memory_order_relaxed);
    return true;
}
