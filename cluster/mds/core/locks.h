/* Byte-range locks and share modes, for every protocol and head. They live in memory, and heads report theirs
 * to a new server. What a lost NFS server held is kept for its clients by pins, which are in the store.
 *
 * PIN1. Before a service address's client has a lock, a denial or a delegation on a file, a pin says so.
 * PIN2. A pin is lost when the client that it names holds nothing here. A lost pin refuses all but reclaims.
 * PIN3. It goes when the address's next client has ended its reclaim, or PIN_PATIENCE after the loss.
 *
 * A persistent SMB handle is an address of its own, and is its own owner.
 *
 * PIN4. Its pin is written before its share mode or a lock is granted, and only widens until the handle is
 *       closed. The pin is lost while the client that it names does not have that share mode here.
 * PIN5. Lost, it also refuses the reads and writes that the handle might have kept out, and writes that would
 *       have broken its lease. It refuses no SMB client, since Samba does that.
 * PIN6. A reclaim fails without the pin. It ends with the share mode, so the pin is lost until all the locks
 *       are back. The pin goes PIN_PATIENCE after it was first found lost.
 */
#pragma once

#include "common/lock_set.h"
#include "mds/core/request.h"
#include "mds/core/tokens.h"

/* Longer than an NFS grace period, and the time that it takes to move an address. */
#define PIN_PATIENCE (120 * SECOND)

struct pin {
    struct key key;
    struct pin_record record;
};

struct pins *pins_new(void);
void pins_free(struct pins *pins);
/* Locks have just gone with their client or their head. PIN_PATIENCE counts from the last such call. */
void pins_note_loss(struct mds *mds);

/* The first pin, on any file, at or after `pin->key`. */
int pin_next(struct store *store, struct pin *pin);
bool pin_lost(const struct mds *mds, const struct pin *pin);
/* Whether a client may have the delegation that it was written for (DELEG3). */
bool pin_is_of_delegation(struct mds *mds, const struct pin *pin);
/* Makes a pin say what its client holds now. */
int pin_settle(struct mds *mds, const struct pin *pin);

/* One transaction's worth of dropping the pins that have waited so long. RUN_AGAIN if some are left. */
int locks_expire_pins(struct mds *mds);
void locks_forget(struct session *session);
void locks_restore(struct session *session, const wire_held_lock *held);
wire_held_lock locks_describe(const struct mds *mds, const struct file_state *state,
                              const struct lock_owner *owner);
/* Ends all that an owner holds. Its head must be connected: unless that hears of it, it would report the lock
 * to the next server. The caller tidies the state. */
void locks_break(struct mds *mds, struct file_state *state, struct lock_owner *owner);
/* 1 if a pin stands on the file; else 0 or an error. */
int locks_pinned(struct mds *mds, const wire_handle *file);
/* FILE_LOCKED, FILE_GUARDED and FILE_DELEGATED, as far as they hold for the file; or an error. */
int locks_file_flags(struct mds *mds, const wire_handle *file);

handler handle_lock, handle_end_client, handle_count_pins, handle_end_reclaim;
