/* A file's extents, within a transaction. */
#pragma once

#include "mds/inodes.h"

struct span {
    uint64_t first;
    uint64_t end;
    const struct extent *extent;
};

/* The first extent that begins at or after `block`; the first that ends after it. -ENOENT if there is none.
 */
int span_from(struct mds *mds, const wire_attributes *file, uint64_t block, struct span *span);
int span_reaching(struct mds *mds, const wire_attributes *file, uint64_t block, struct span *span);
