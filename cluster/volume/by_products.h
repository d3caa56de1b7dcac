/* Blocks that were derived along with others, kept for a sequential reader who will come to them.
 *
 * With two disks gone, most rows of a group lack two members, and the same K reads give both. Nothing here
 * needs to be current: a block is taken only if it has the checksum that its reader expects (PARITY2).
 */
#pragma once

#include "base/table.h"

/* All zeros is empty. It holds as much as one chunk does, and forgets the oldest. */
struct by_products {
    struct table blocks;
};

void by_products_keep(struct by_products *kept, uint32_t chunk, uint32_t block, const void *data);
/* Whether it had the block, which it then forgets. If not, `data` is left alone. */
bool by_products_take(struct by_products *kept, uint32_t chunk, uint32_t block, uint64_t expected,
                      void *data);
void by_products_drop(struct by_products *kept);
