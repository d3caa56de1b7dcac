/* Epochs: how one metadata server takes a store from another that may only be paused.
 *
 * Each head has a claim, a seal and two roots in the control area. Only the seal is written by others.
 *
 * E1. A server writes its claim and opens its seal, and then reads all claims. If one is higher it gives way.
 *     So of two that begin together, the higher one sees the lower.
 * E2. It then seals every other head that ever claimed, on every copy, and only then reads roots and journal.
 * E3. A server writes, then reads its own seal on every copy, and only then acknowledges or reuses anything.
 *     So either its successor reads that write, or it learns that it has a successor. No clock is involved.
 * E4. A new root goes to the slot that does not hold the head's newest one.
 */
#pragma once

#include "store/format.h"
#include "volume/volume.h"

struct epoch {
    const struct volume *volume;
    struct head_id head;
    uint64_t number;
    uint64_t generation;
    unsigned next_slot;
};

/* Writes the root of an empty store. */
int epoch_format(const struct volume *volume);

/* Begins an epoch (E1, E2), and gives the newest root, to be freed. -EAGAIN: a rival is at it too. */
int epoch_begin(struct epoch *epoch, const struct volume *volume, struct head_id head, struct root **adopted);

/* E3. -ESTALE if the epoch has been sealed. */
int epoch_confirm(const struct epoch *epoch);

/* A zeroed root with room for as many chunks as the format allows. Free it. */
struct root *root_new(const struct volume *volume);
uint32_t root_chunks_max(const struct volume *volume);

/* Stamps and writes a root from `root_new`. The caller confirms the epoch afterwards. */
int epoch_write_root(struct epoch *epoch, struct root *root);
