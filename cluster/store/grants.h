/* Grants: which incarnation may write to the free blocks of a chunk. Each call is made within a transaction,
 * and is not undone.
 *
 * GRANT1. A chunk has at most one owner.
 * GRANT2. A grant is durable before its owner writes.
 * GRANT3. A lost owner's chunks stay in quarantine, owned by it, until it is known to write no more.
 */
#pragma once

#include "store/store.h"

/* -ENOSPC if nothing is free but what has owners, or if metadata is running out. `copies` 0 is the volume's
 * number. */
int store_grant(struct store *store, struct incarnation owner, unsigned copies, const struct chunk **chunk);
/* The same for a chunk that may have no more than its spare blocks left. */
int store_grant_spare(struct store *store, struct incarnation owner, unsigned copies,
                      const struct chunk **chunk);
/* It may wait, and comes before any change to an item. */
void store_disown(struct store *store, const struct chunk *chunk);

/* Gives a data chunk back to the volume, if it is empty and has no owner, lock or group. */
void store_drop_if_empty(struct store *store, const struct chunk *chunk);

void store_mark_stale(struct store *store, const struct chunk *chunk, uint32_t slabs);
/* Before a dropped disk is current again: marks what the checkpoints of any server may have left out there.
 */
void store_note_dropped(struct store *store);

struct store_usage {
    uint64_t blocks_total;
    uint64_t blocks_free;
    uint64_t metadata_bytes_free;
};

struct store_usage store_usage(struct store *store, unsigned copies);
/* How many new chunks could be granted as things lie. */
uint64_t store_chunk_room(struct store *store, unsigned copies);
/* Whether the chunks that are left would hold the metadata's reserve. */
bool store_reserve_fits(struct store *store, struct slabs *slabs, const struct disk_table *disk_table);
/* About what files could take of a volume that is empty. */
uint64_t store_capacity_bytes(const struct volume *volume);
/* Whether all that there is would fit under a disk table with another layout, and leave room to get there. */
bool store_layout_fits(struct store *store, const struct disk_table *disk_table);
