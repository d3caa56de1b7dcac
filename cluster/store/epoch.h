/* Epochs: how one metadata server takes a store from another that may only be paused.
 *
 * Each head has a claim, a seal and two roots in the control area. Only the seal is written by others.
 *
 * EPOCH1. A server writes its claim and opens its seal, and then reads all claims. If one is higher it gives
 *         way. So of two that begin together, the higher one sees the lower.
 * EPOCH2. It then seals every other head that ever claimed, on every copy, and only then reads roots and
 *         journal.
 * EPOCH3. A server writes, then reads its own seal on every copy, and only then acknowledges or reuses
 *         anything. So either its successor reads that write, or it learns that it has a successor. No clock
 *         is involved.
 * EPOCH4. A new root goes to the slot that does not hold the head's newest one.
 * EPOCH5. A new copy of the control area gets this epoch's claim and open seal, then joins the copies that
 *         are written and confirmed, then gets a root, and only then counts as whole. A successor drops one
 *         that is joining.
 * EPOCH6. An epoch begins only if its claim is on every copy, also on one that has joined meanwhile.
 */
#pragma once

#include "store/format.h"
#include "volume/volume.h"

struct epoch {
    struct volume *volume;
    struct head_id head;
    uint64_t number;
    uint64_t generation;
    unsigned next_slot;
};

/* Writes the root of an empty store. */
int epoch_format(struct volume *volume, struct features features);

/* Begins an epoch (EPOCH1, EPOCH2), and gives the newest root, to be freed. -EAGAIN: another head is
 * beginning one too, or the copies have changed. */
int epoch_begin(struct epoch *epoch, struct volume *volume, struct head_id head, struct root **adopted);

/* Reads this head's seal on every copy (EPOCH3). -ESTALE if the epoch has been sealed. */
int epoch_confirm(const struct epoch *epoch);

/* The first step of EPOCH5. */
int epoch_prepare_copy(const struct epoch *epoch, struct control_copy copy);
/* Writes this head's claim again, and also over any other head's claim that cannot be read. If such a write
 * lands late, under a successor, that head still shows as having claimed. */
int epoch_renew_claims(const struct epoch *epoch);
/* Where a copy may be made while that head is off, its roots must be readable, or the loss of the other
 * copies would stop every takeover. It must write no root meanwhile. */
void epoch_renew_spare_roots(struct volume *volume, struct head_id head);
/* A head that has been a server, and one of whose roots has a bad sector on some disk; or 0. */
struct head_id epoch_find_bad_roots(struct volume *volume);
/* Whether nothing in the roots and the journal of that head is needed any more. */
bool epoch_superseded(struct volume *volume, struct head_id head);

/* A root that lists nothing, with room for as many chunks as the format allows. Free it. */
struct root *root_new(struct volume *volume);

static inline size_t root_size(const struct root *root)
{
    return sizeof *root + root->chunk_count * sizeof *root->chunks;
}

bool root_valid(const struct volume *volume, const struct root *root, size_t available);

/* Fills in the block header of a root from `root_new`, and writes it. The caller confirms the epoch
 * afterwards. */
int epoch_write_root(struct epoch *epoch, struct root *root);
