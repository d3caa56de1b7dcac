/* The ledger: one small state that every head keeps, and that outlives any of them.
 *
 * Each entry is the whole state, so a head that was away catches up by taking the newest. The module runs on
 * a group's events alone: it needs no fibers or clock, and blocks only inside its store.
 *
 * LEDGER1. An entry is in force once a majority has synced it. Only entries in force are handed to `apply`.
 * LEDGER2. Each new quorum adopts the newest entry among its members, so an entry in force is never lost.
 * LEDGER3. An entry replaces exactly the one that its author had seen: no change overwrites another unseen.
 * LEDGER4. Half of the heads are a majority only together with the witness, which remembers what they did.
 * LEDGER5. A head whose copy is damaged has forgotten what it synced. A quorum goes on with it only if the
 *          other members overlap every possible earlier majority.
 */
#pragma once

#include "base/group.h"

enum { LEDGER_ENTRY_MAX = 16 << 20 };

/* Names an entry for ever. Later entries have larger numbers; (0, 0) is the empty ledger. */
struct ledger_number {
    uint64_t ring;
    uint64_t sequence;
};

/* Below, at or above 0, as `a` is older than, the same as or newer than `b`. */
int ledger_number_compare(struct ledger_number a, struct ledger_number b);

/* Where a head keeps its copy: one opaque record. ledger_file.h keeps it in a file. */
struct ledger_store {
    /* The record last saved, for the caller to free. -ENOENT if there never was one. */
    int (*load)(struct ledger_store *store, void **record, size_t *size);
    /* Replaces the record, atomically and durably. */
    int (*save)(struct ledger_store *store, const void *record, size_t size);
};

struct ledger_witness;

/* Callbacks come from the group's events, and may call back into this module (but not close it). */
struct ledger_setup {
    struct head_id self;
    struct ledger_store *store;
    /* A newer entry is in force. Entries may be skipped, and the newest is handed over again after a restart.
     */
    void (*apply)(void *context, struct ledger_number number, const void *data, size_t size);
    /* What `ledger_current` or `ledger_obstacle` answers has changed. May be NULL. */
    void (*changed)(void *context);
    void *context;
};

struct ledger;

/* Loads this head's copy and joins `group`, which must be the ledger's alone. A damaged copy is replaced by
 * the others' (LEDGER5). */
int ledger_open(struct group *group, const struct ledger_setup *setup, struct ledger **ledger);
void ledger_close(struct ledger *ledger);
/* Whether this head's copy was damaged, and has been replaced by the others'. */
bool ledger_repaired(const struct ledger *ledger);

/* Gives the store of a cluster's founder its first entry. */
int ledger_seed(struct ledger_store *store, const void *data, size_t size);

/* Whether this head is in a majority and has applied the newest entry. False for a moment at each new view.
 */
bool ledger_current(const struct ledger *ledger);

/* Why the ledger is not current, in words for an administrator, or NULL if it is. */
const char *ledger_obstacle(const struct ledger *ledger);

/* The entry last applied. */
struct ledger_number ledger_applied(const struct ledger *ledger);

/* How a proposal ended:
 *   0              it is in force, and `apply` has been called here
 *   -ESTALE        another entry came first, and has been applied: make the change again on top of it
 *   -ECONNABORTED  the majority was lost on the way: it may or may not take force
 */
typedef void ledger_done(void *context, int status);

/* Proposes a successor to the entry last applied, and copies `data`. A change of view only delays it.
 * On 0, `done` is called once, later. Otherwise nothing happens: -ENOLINK without a majority or before this
 * head has first caught up, -EBUSY while its previous proposal is open, -EFBIG past LEDGER_ENTRY_MAX. */
int ledger_propose(struct ledger *ledger, const void *data, size_t size, ledger_done *done, void *context);

/* Tries again if a store or the witness had failed. Call it every second or so: otherwise it is free. */
void ledger_retry(struct ledger *ledger);
