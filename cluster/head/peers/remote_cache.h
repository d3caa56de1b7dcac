/* Finding blocks in another head's cache, by one-sided reads. It goes the way that liblernas does: from the
 * file's record to a bucket, and along its chain of pages' records. All blocks take each step together.
 *
 * FOUND1. A block counts as found only if it has the checksum that the reader's own extent map gives, and the
 *         record of its page named that file and block, and did not move while it was read. So nothing rests
 *         on the other head's tokens, lease or health.
 */
#pragma once

#include "base/platform.h"
#include "rpc/peer_cache.h"
#include "shm/shared_cache.h"

struct wanted_block {
    uint64_t block;
    uint64_t checksum;
    void *data; /* what was rejected is wiped from it */
    bool found;
    bool rejected; /* the other head's records promised it, but something else came */
};

struct remote_cache {
    struct remote *remote;
    struct shm_header shape;
    struct shared_cache places; /* as if the cache began at `shape`: only for working out offsets */
};

/* Fills in the offer's shape and layout. */
void remote_cache_describe(const struct shm_header *header, cache_offer *offer);
bool remote_cache_understands(const cache_offer *offer);
void remote_cache_init(struct remote_cache *cache, struct remote *remote, const cache_offer *offer);

/* The tag of the file's pages there, or 0. */
int remote_cache_find_file(const struct remote_cache *cache, const wire_handle *file, uint64_t deadline,
                           uint64_t *tag);
/* After an error none is found. */
int remote_cache_read(const struct remote_cache *cache, uint64_t tag, struct wanted_block *blocks,
                      size_t count, uint64_t deadline);
