/* Reading a coded chunk's blocks from the other members of its group.
 *
 * The reader knows only its own blocks' checksums, and not which of the others is rotten. So it tries one
 * choice of them after another, until those checksums are met (PARITY2).
 */
#pragma once

#include "volume/by_products.h"
#include "volume/volume.h"

struct lost_block {
    uint32_t block; /* in the chunk */
    uint64_t checksum;
    void *data;
    bool found; /* then `data` has it; else that is left alone */
};

struct reconstruction {
    bool patient;             /* it waits for disks that are slow, and reads around bad sectors */
    struct by_products *kept; /* if set, gets the same blocks of later members that are on dropped disks */
};

/* `blocks` should be in order. */
void reconstruct(struct volume *volume, const struct parity_group *group, uint32_t chunk,
                 struct lost_block *blocks, size_t count, struct reconstruction how);
