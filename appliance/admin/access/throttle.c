#include "appliance/admin/access/throttle.h"

#include <stdio.h>
#include <string.h>

#define MEMORY_TIME (86400 * SECOND)

/* The key's slot, or else the one that remembers least: a flood of new names cannot push out a guesser. */
static struct throttle_slot *slot_for(struct throttle *throttle, const char *key)
{
    struct throttle_slot *least = throttle->slots;

    for (struct throttle_slot *slot = throttle->slots; slot < throttle->slots + THROTTLE_SLOTS; slot++) {
        if (strncmp(slot->key, key, sizeof slot->key - 1) == 0)
            return slot;
        if (slot->failures < least->failures ||
            (slot->failures == least->failures && slot->tried_at < least->tried_at))
            least = slot;
    }
    *least = (struct throttle_slot){0};
    snprintf(least->key, sizeof least->key, "%s", key);
    return least;
}

uint64_t throttle_try(struct throttle *throttle, const char *key, uint64_t now)
{
    struct throttle_slot *slot = slot_for(throttle, key);
    uint64_t waited = now - slot->tried_at;

    if (waited > MEMORY_TIME)
        slot->failures = 0;
    if (slot->failures >= THROTTLE_FREE_TRIES) {
        unsigned doublings = MIN(slot->failures - THROTTLE_FREE_TRIES, 16U);
        uint64_t wait = MIN(THROTTLE_FIRST_WAIT << doublings, THROTTLE_LONGEST_WAIT);

        if (waited < wait)
            return wait - waited;
    }
    slot->failures++;
    slot->tried_at = now;
    return 0;
}

void throttle_reset(struct throttle *throttle, const char *key)
{
    *slot_for(throttle, key) = (struct throttle_slot){0};
}
