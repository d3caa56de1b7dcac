/* NFSv4 read delegations. Ganesha decides whom to offer one, and recalls for its own clients. The core grants
 * it, and has it recalled for everybody else. A delegation makes its client a holder (holders.h).
 *
 * None is reclaimed: its pin only holds changes up until its client has learned that it is gone. */
#pragma once

#include "session.h"

/* The core wants the delegation of that owner back. */
void delegations_recall(uint64_t owner);

/* For every state, as it is closed. */
void delegations_end(struct state_t *state);

/* The name by which an OPEN found a file must still be that file's when it is delegated. */
void delegations_note_lookup(const struct lernas_attributes *found);
