/* Filling pages from the disks. A page is published with the checksum in its extent, which liblernas checks
 * as it copies. So readahead touches no byte. Anything else verifies what it loads, and what it uses.
 * A read that somebody waits for may be served from another head's cache: see peers/peer_reads.h.
 */
#pragma once

#include "head/cache/file.h"
#include "volume/transfer.h"

/* Brings blocks into the cache, verified, and holds their pages. After an error it holds none.
 * -EINPROGRESS: they are only on a disk that is out, and the call is to be made again with nothing held. */
int pages_load(struct file *file, struct range blocks, struct page **pages);
/* The same, if only liblernas is to use their bytes. */
int pages_load_for_library(struct file *file, struct range blocks, struct page **pages);
/* One try at one copy of blocks that are mapped. It holds their pages even after an error, and they must not
 * be released before `transfer_outlast`. */
int pages_read_ahead(struct file *file, struct range blocks, enum access access, struct page **pages,
                     struct transfer *transfer);
void pages_release(struct cache *cache, struct page *const *pages, size_t count);
