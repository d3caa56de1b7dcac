/* Maintenance locks: the right of one incarnation to repair, move or discard a chunk. A locked chunk is
 * granted to nobody. These calls are made within a transaction, and are not undone. A lock must be durable
 * before it is used.
 */
#pragma once

#include "store/store.h"

/* Gives the lock, which is a row of the chunk table. With a move, it picks the move's fresh slabs, and the
 * lock holds them. */
int store_lock_chunk(struct store *store, const struct chunk *chunk, struct move *move,
                     struct incarnation writer, const struct chunk **lock);
/* Reads what locking a chunk for that move would need, and changes nothing. */
void store_foresee_lock(struct store *store, struct move move);
/* Gives the chunk its new placement. The lock becomes a remnant: it has the slabs that the chunk has left,
 * and no owner. */
void store_finish_move(struct store *store, const struct chunk *lock, const struct placement *placement);
/* Adds a CHUNK_PARITY, which has no slabs yet. */
int store_add_parity_row(struct store *store, const struct chunk **chunk);

struct member_move {
    const struct chunk *lock;
    struct placement placement;  /* with no copies, the chunk is left to go */
    const struct coding *coding; /* NULL: it leaves its group */
};

/* As store_finish_move, for all members of a parity group at once (ROW5). */
void store_finish_regrouping(struct store *store, const struct member_move *members, unsigned count);
/* Whether a lock is a remnant to whose slabs nobody else can still write. Then it may be taken. */
bool store_remnant_free(const struct store *store, const struct chunk *lock);
void store_take_remnant(struct store *store, const struct chunk *lock);
void store_unlock_chunk(struct store *store, const struct chunk *lock);
/* Lets go of the slabs that maintenance locks hold on a disk that is leaving the volume. */
void store_abandon_disk(struct store *store, unsigned disk);
/* Takes the chunk out of SET_FREED. */
void store_note_discarded(struct store *store, uint32_t number);
