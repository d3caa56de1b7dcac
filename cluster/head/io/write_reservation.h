/* What a writer reserves before it takes its token (FILE2): room in the cache, blocks and quota. */
#pragma once

#include "head/cache/file.h"

struct write_reservation {
    uint64_t pages;
    uint64_t blocks;
    unsigned copies;
    struct charge charge; /* its reservation is set if the file is under quotas, and some was wanted */
};

/* Takes nothing if it fails. It fails for want of blocks only if they are FOR_WRITING. */
int write_reservation_take(struct mount *mount, const wire_handle *handle, struct write_reservation wanted,
                           wire_purpose purpose, struct write_reservation *taken);
/* Whether they are the right ones, which may change at any wait. If not, they are to be taken anew. */
bool write_reservation_fit(const struct file *file, const struct write_reservation *reserved);
void write_reservation_return(struct mount *mount, struct write_reservation *reserved);

/* A dirty page for the block, held and withdrawn. With `keep`, the block must be cached, and its bytes stay.
 */
struct page *page_for_writing(struct file *file, uint64_t block, bool keep,
                              struct write_reservation *reserved);
/* Makes a page from a loan the block's dirty page, in place of any other. It is still held and withdrawn. */
void page_put_in_place(struct file *file, uint64_t block, struct page *page,
                       struct write_reservation *reserved);
