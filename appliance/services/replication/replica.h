/* This head's copy of the configuration, and its place in the cluster.
 *
 * REPLICA1. Once the head is in a cluster, the copy changes only by an entry of the ledger.
 * REPLICA2. A copy that is not current is good only for starting corosync. Nothing is served from it.
 * REPLICA3. This head has at most one proposal open at a time.
 */
#pragma once

#include "appliance/config/config.h"
#include "base/group.h"

enum { CLUSTER_KEY_SIZE = 32 };

/* Reads the state directory. A head that is in no cluster has an empty configuration. */
bool replica_init(const char *state_directory, struct refusal *refusal);

/* A path in the state directory. Free it. */
char *replica_path(const char *name);

/* Makes this head a member: of a cluster that it founds with `image`, or of one that sent it. */
bool replica_enrol(struct head_id self, const uint8_t key[CLUSTER_KEY_SIZE], const void *image, size_t size,
                   struct refusal *refusal);

/* Makes this head blank again. The ledger must be detached. */
void replica_forget(void);

/* Head 0 if this head is in no cluster. */
struct head_id replica_self(void);
const uint8_t *replica_key(void);

/* As config_settings gives them, one table of them, and one head's row or NULL. They last until the lock is
 * given up; take a reference to keep them longer. */
json_t *replica_settings(void);
json_t *replica_table(const char *name);
json_t *replica_head(struct head_id head);
/* The one row of the table "guards". */
json_t *replica_guards(void);
int64_t replica_generation(void);

/* The id in a row of "heads". */
struct head_id head_of(const json_t *row);

/* A private copy, to read or to change and propose. */
struct config *replica_copy(void);

bool replica_attach(struct group *group);
void replica_detach(void);

/* Whether this head is in a majority and has its newest configuration; or else why not. */
bool replica_current(void);
const char *replica_obstacle(void);

/* Proposes a copy in which one change has been recorded, and waits, so the event loop must not call it.
 * Returns 0, or the error that ledger_done is given, or one of these:
 *   -ESTALE   another change has come first
 *   -ENOLINK  this head has no quorum
 *   -EFBIG    the configuration is too large for an entry of the ledger */
int replica_propose(struct config *config);

/* Proposes a change in this head's name, and does not wait. False if it cannot just now. The caller asks
 * again until the configuration shows the change. Without `what`, it stays out of the history. */
bool replica_amend(const char *sql, const json_t *values, const char *what);

/* The ledger uses the witness from the next replica_attach on. */
struct ledger_witness;
void replica_set_witness(struct ledger_witness *witness);

void replica_reconcile(void);

/* Adds the name of each file that was damaged at the start, and has been replaced with a good copy. */
void replica_add_repaired(json_t *files);
