/* Sets of numbers, kept in the space tree as pages of bits.
 *
 * SETS1. A change reads nothing: it is kept in memory, where it overrides the pages, until `sets_save`.
 * SETS2. In format 1 there are no pages, and nothing is saved. Each set is then wholly in memory.
 */
#pragma once

#include "base/ranges.h"
#include "base/table.h"
#include "store/item.h"

struct sets {
    struct map_items items;
    uint32_t page_bits;
    bool paged;
    struct table changes; /* by set */
    size_t change_count;  /* of ranges, in all sets */
};

void sets_fini(struct sets *sets);

void sets_add(struct sets *sets, unsigned set, struct range numbers);
void sets_remove(struct sets *sets, unsigned set, struct range numbers);

/* Steps `*number` on to the first member from there, or gives -ENOENT; and to the first that is none. */
int sets_next(struct sets *sets, unsigned set, uint64_t *number);
int sets_next_absent(struct sets *sets, unsigned set, uint64_t *number);

/* Puts the changes in the tree. It goes on past an error, returns the last, and keeps what it could not
 * put. */
int sets_save(struct sets *sets);
/* Empties every set. */
int sets_clear(struct sets *sets);
