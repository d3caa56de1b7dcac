/* When a read asks another head's cache before the disks.
 *
 * Every read goes to the disks, until several of one file have been slow. Then a scout looks, in the
 * background, for a peer that has the block that was just read. That peer becomes the file's source. The file
 * has an account of the time that its source saves and costs, and loses the source when that is used up.
 *
 * SCOUT1. A read waits only for a peer that a scout has found useful, and for PEER_PATIENCE at most. So
 *         neither quick disks nor files that no peer has are slowed.
 */
#pragma once

#include "head/peers/peer_caches.h"

#define PEER_PATIENCE (100 * MILLISECOND)

/* In blocks that were asked of a source. */
struct peer_read_counts {
    uint64_t hits;
    uint64_t misses;
    uint64_t rejects; /* of the misses: they came, and failed FOUND1 */
};

struct peer_reads *peer_reads_new(struct peer_caches *peers);
const struct peer_read_counts *peer_reads_counts(const struct peer_reads *reads);

/* `tag` is that of the file's pages on this head. If this says so, `peer_reads_fetch` follows at once. */
bool peer_reads_worthwhile(struct peer_reads *reads, uint64_t tag);
void peer_reads_fetch(struct peer_reads *reads, uint64_t tag, struct wanted_block *blocks, size_t count);

/* Hears how long the disks took for a read, and of one block in it, which needs no `data`. */
void peer_reads_note_disk(struct peer_reads *reads, uint64_t tag, const wire_handle *file,
                          struct wanted_block sample, uint64_t duration_ns);
