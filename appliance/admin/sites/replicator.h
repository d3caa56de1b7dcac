/* Running replicas by the clock.
 *
 * The head that is a filesystem's metadata server runs those in it, each in a thread. Should two heads do so
 * for a moment, the later transfer takes the earlier's place (MIRROR3). It tells the others in its report.
 */
#pragma once

#include "appliance/admin/sites/conversation.h"

/* In each iteration of the event loop. */
void replicator_poll(void);

/* How a replica has fared, or NULL while no head says:
 *
 *   as_of      when its source last held what it holds; 0 before the first copy
 *   answered   the replica's "asked", as it was when the latest run began that has ended
 *   problem    why that one failed
 *   bytes_last, seconds_last   what crossed the wire in the latest that succeeded, and how long it took
 *
 * It lasts until the lock is given up. */
const json_t *replicator_outcome(const char *share);

/* The bytes of files that a transfer has done, if one has been running for over a second. Else NULL. */
const json_t *replicator_progress(const char *share);

/* Dials a peer, and asks for the manifest of its share. NULL, having refused. The caller ends the
 * conversation. */
json_t *replicator_describe(struct conversation *conversation, struct call *call, const json_t *peer,
                            const char *source);

/* The answer to "replica-show" for a row of shares, with the snapshots of a row of peers. */
json_t *replicator_survey(struct call *call, const json_t *share, const json_t *peer);
