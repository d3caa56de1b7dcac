/* NFSv4's read delegations: a client caches a file, its attributes and its names, and asks for none of them.
 *
 * An SMB lease dies with its head, but this lease must outlast it, as its client hears of the loss only when
 * it next calls. So it is a share mode here, with a pin (locks.h), and not a matter of the head's tokens.
 *
 * DELEG1. While a file is delegated, no head has a write token for it.
 * DELEG2. A request that would change the file, or open or lock it to keep a reader out, first has every
 *         delegation returned. It holds nothing meanwhile. One that is not back after DELEGATION_PATIENCE is
 *         broken.
 * DELEG3. A lost pin of a delegation holds such a request up too, until it goes.
 */
#pragma once

#include "mds/core/request.h"

/* Ganesha revokes a delegation by itself after two of its leases, which are 60 s. */
#define DELEGATION_PATIENCE (90 * SECOND)

/* For a lock that asks for a delegation: -EBUSY if the file is in other use. Else it adds DELEG1 to the
 * claim on `file`. */
int delegations_admit(struct request *request, const wire_attributes *file, const wire_lock *lock);
void delegations_note_grant(struct mds *mds, const wire_handle *file);

/* Whether a delegation's client, which opens and locks for reading unasked, could get in this lock's way. */
bool delegations_oppose(const wire_lock *lock);

/* DELEG2. */
bool delegations_in_the_way(const struct request *request);
/* These only ask, and are to be called until the way is clear. */
void delegations_recall_claimed(const struct request *request);
void delegations_recall(struct mds *mds, const wire_handle *file);

/* Returns when a share has none, or the server stops. Outside a transaction. */
void delegations_end_in(struct mds *mds, uint64_t share);
