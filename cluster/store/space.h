/* The chunk table in memory, with the reference count of every block.
 *
 * SPACE1. A block's reference count is its bit in `used`, plus its entry in `extra_references`.
 * SPACE2. A node's blocks are `taken` from its allocation until a root without it is durable. The space
 *         tree's own nodes are only ever taken, never used, so that writing that tree does not change it.
 * SPACE3. Only a chunk's owner writes to its free blocks.
 */
#pragma once

#include "base/table.h"
#include "store/format.h"
#include "volume/slabs.h"
#include "volume/volume.h"

/* Of each data chunk, kept from ordinary grants: shortening a file rewrites its last block, and must work
 * when the filesystem is full. */
enum { SPARE_BLOCKS = 1 };

struct chunk {
    struct table_entry entry;
    struct list_link vacancy; /* in `vacant`; for a maintenance lock, in `maintenance_locks` */
    struct list_link change;
    struct chunk_record record;
    uint32_t used_count;
    uint32_t taken_count;
    uint32_t nodes_placed;      /* counts the nodes that have been placed here */
    uint32_t freed_count;       /* since its free blocks were last discarded */
    uint32_t lock_count;        /* how many maintenance locks are on this chunk */
    uint8_t *used;              /* NULL for a maintenance lock */
    uint8_t *taken;             /* metadata only */
    uint32_t *extra_references; /* NULL until a block is shared */
};

struct space {
    struct volume *volume;
    struct slabs *slabs;
    uint32_t chunk_blocks;
    uint32_t next_chunk;
    struct table chunks;
    /* Data chunks with no owner or maintenance lock, and more than their spare blocks free, by the copies
     * that were asked for. */
    struct list vacant[COPIES_MAX + 1];
    struct list maintenance_locks; /* the maintenance locks */
    uint64_t
        placement_changes; /* counts the changes that may leave something to repair, or make room for that */
    struct list changed;   /* since the last checkpoint */
    struct chunk **metadata;
    size_t metadata_count;
    struct block_address *retired; /* nodes freed since the last checkpoint began */
    size_t retired_count;
    size_t data_count;
    uint64_t data_blocks_free; /* within chunks */
    bool emptied;              /* a vacant chunk may be empty */
};

void space_init(struct space *space, struct volume *volume);
void space_fini(struct space *space);

/* NULL unless the chunk is in the table. */
struct chunk *space_chunk(const struct space *space, uint32_t number);

/* Adds a chunk, changes its owner or its placement, or takes it out. -EBADMSG if the record does not fit the
 * table. */
int space_apply(struct space *space, const struct chunk_record *record);
int space_load_bitmap(struct space *space, struct chunk *chunk, const uint8_t *bitmap, size_t size);
int space_load_references(struct space *space, struct chunk *chunk, uint64_t first,
                          const void *extra_references, size_t size);

/* Takes a chunk off `changed`, once the space tree has it. A chunk that is gone is then freed. */
void space_saved(struct space *space, struct chunk *chunk);

uint32_t space_references(const struct space *space, struct block_address address);
void space_hold(struct space *space, struct block_address address, uint32_t blocks);
void space_release(struct space *space, struct block_address address, uint32_t blocks);

/* A node's blocks are taken, released when no tree needs them, and reused after a checkpoint (SPACE2). */
void space_take_node(struct space *space, struct block_address address);
void space_release_node(struct space *space, struct block_address address);
void space_reuse_nodes(struct space *space, const struct block_address *addresses, size_t count);

unsigned space_copies_wanted(const struct disk_table *disk_table, const struct chunk_record *record);
/* Whether anybody but `self` owns a maintenance lock on the chunk. */
bool space_encumbered(const struct space *space, const struct chunk *chunk, struct incarnation self);

static inline struct incarnation chunk_owner(const struct chunk *chunk)
{
    return (struct incarnation){{chunk->record.owner_head}, chunk->record.owner_life};
}
