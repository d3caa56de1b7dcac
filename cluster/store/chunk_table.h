/* The rules by which rows of the chunk table change, in the running server and in a replay alike.
 *
 * ROW1. A chunk's number is not used again until all others have been. Format 1 then has none left.
 * ROW2. In format 2 a data chunk may become a metadata chunk, with its data; and one without nodes a data
 *       chunk again, or go.
 * ROW3. When a chunk gets its first stale slab, its data of that moment is intact there. A block stops being
 *       so when it can be written again: when the chunk is granted with the block free.
 * ROW4. `sound_layout` is cleared by any change after which a chunk may need a repair or a move.
 * ROW5. The rows of a parity group all change in one journal record. An empty member that leaves its group
 *       becomes a CHUNK_PARITY without slabs.
 */
#pragma once

#include "store/space.h"

/* Adds a row, changes its owner, use or placement, or takes it out. -EBADMSG if the record does not fit the
 * table. It reads nothing if the chunk is loaded, or has its number from the call below. */
int chunk_table_apply(struct space *space, const struct chunk_record *record);

/* Gives a row that coding; with NULL, it leaves its group. */
int chunk_table_apply_coding(struct space *space, uint32_t number, const struct coding *coding);

/* For a new row. -ENOSPC if there is none. */
int chunk_table_next_number(struct space *space, uint32_t *number);
/* Whether there are any for data and for maintenance locks. */
bool chunk_table_has_numbers(const struct space *space);

unsigned chunk_copies_wanted(const struct disk_table *disk_table, const struct chunk_record *record);
/* Whether no repair or move would improve the chunk; and whether it also has all its copies, apart. A coded
 * chunk is sound if its group is. */
bool chunk_at_rest(const struct space *space, const struct chunk_record *record);
bool chunk_sound(const struct space *space, const struct chunk_record *record);
/* Whether every column has a usable slab. */
bool chunk_writable(const struct space *space, const struct chunk *chunk);
/* Whether another head, or an earlier server, may write to the chunk under a maintenance lock. */
bool chunk_encumbered(const struct space *space, const struct chunk *chunk);
