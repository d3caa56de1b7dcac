/* The space map: the chunk table, with the reference count of every block. It lies in the space tree, and
 * memory has only the chunks that are in use.
 *
 * SPACE1. The totals and the sets follow each change to a loaded chunk at once.
 * SPACE2. Counting a reference reads nothing. For a chunk that is not loaded, the change is deferred until it
 *         is; a checkpoint loads them all.
 * SPACE3. Only a chunk's owner writes to its free blocks.
 * SPACE4. A node that no tree needs any more is retired: its slot is held until a root without it is durable.
 * SPACE5. The space tree's own nodes are held, and never counted, so that writing that tree does not change
 *         it. The root lists their chunks, so that reading it needs no other part of it.
 * SPACE6. A chunk is resident while it has an owner or a maintenance lock: it is loaded, and stays where it
 *         is in memory. So do the locks. Any other chunk may go at the end of a transaction.
 */
#pragma once

#include "store/chunk.h"
#include "store/slab_map.h"
#include "volume/volume.h"

struct retired_node {
    struct block_address address;
    uint64_t commit;
};

struct space {
    struct volume *volume;
    uint32_t chunk_blocks;
    bool format_2;  /* is what it writes */
    bool converted; /* and a root of that format is durable, so no replay is held to the limits of format 1 */
    struct map_items items;
    struct sets sets;
    struct slab_map slabs;
    struct space_totals totals;
    uint32_t next_chunk;
    uint32_t highest_chunk;
    uint64_t sound_layout;      /* see space_summary */
    uint64_t unsound_changes;   /* counts those that may have left a chunk in need of a repair or a move */
    uint64_t placement_changes; /* counts those, and the ones that may make room for it */

    struct table chunks;
    struct list idle;    /* those that may go, the least recently used first */
    struct list changed; /* those that the space tree lacks */
    struct list unread;  /* those with deferred changes */
    struct list resident;
    struct list listed; /* by the root */
    size_t bytes;       /* of all */
    size_t changed_bytes;
    size_t lock_count;
    const struct chunk *loading; /* or NULL */

    uint64_t held_nodes;
    struct retired_node *retired; /* since the last checkpoint began */
    size_t retired_count;
};

void space_init(struct space *space, struct volume *volume, struct map_items items);
void space_fini(struct space *space);

/* ---- These may read the space tree, and then fail as tree.h says. -ENOENT: there is no such chunk. ---- */

int space_find(struct space *space, uint32_t number, struct chunk **chunk);
/* The first of a set from `*number` on, which it steps on to that. */
int space_next(struct space *space, unsigned set, uint64_t *number, struct chunk **chunk);
/* The same for the rows that the space tree has, without the help of any set. */
int space_next_stored(struct space *space, uint64_t *number, struct chunk **chunk);
/* Where a node lies. */
int space_locate_node(struct space *space, struct block_address address, struct placement *placement);
/* A node of the space tree has none. */
int space_references(struct space *space, struct block_address address, uint32_t *count);

/* These two go on past an error, and return the last. The first loads the chunks with deferred changes. The
 * second also puts all changes in the space tree. */
int space_load_unread(struct space *space);
int space_save(struct space *space);

/* ---- These do not. ---- */

/* NULL unless the chunk is loaded. */
struct chunk *space_peek(const struct space *space, uint32_t number);

void space_count(struct space *space, struct block_address address, uint32_t blocks,
                 enum count_change change);

/* The same for the blocks of an extent, whose checksums go into the chunk's digests. */
void space_count_extent(struct space *space, const struct extent *extent, uint32_t blocks,
                        enum count_change change);

/* Takes a free slot of a metadata chunk, for a node that is counted or for one of the space tree. */
struct block_address space_place_node(struct space *space, struct chunk *chunk, bool of_map);
/* Drops a reference to a node whose count has just been asked for, and retires it with the last (SPACE4). */
void space_release_node(struct space *space, const struct node_pointer *pointer);
void space_reuse_node(struct space *space, struct block_address address);

/* Lets idle chunks go, until all take no more than so much. */
void space_trim(struct space *space, size_t bytes_max);

/* ---- For chunk_table.c, space_root.c and check.c, which change chunks by other rules ---- */

/* Finds the chunk's place in memory, or makes one. It need not be loaded. */
struct chunk *space_entry(struct space *space, uint32_t number);
/* A loaded chunk is changed between these two (SPACE1). */
void space_begin_change(struct space *space, struct chunk *chunk);
void space_end_change(struct space *space, struct chunk *chunk);
/* Adds a loaded chunk to the totals, the sets and the slab map, which lack it. */
void space_enrol(struct space *space, struct chunk *chunk);
/* Puts a chunk in the lists that its state calls for. One that is not loaded, and in none, is freed. */
void space_refile(struct space *space, struct chunk *chunk);
/* Notes a node of the space tree (SPACE5). */
void space_hold_map_node(struct space *space, struct chunk *chunk, uint32_t slot);
/* Whether a record could be a row of the table; and whether a row could have that coding. */
bool space_record_valid(const struct space *space, const struct chunk_record *record);
bool space_coding_valid(const struct space *space, const struct chunk *chunk, const struct coding *coding);
