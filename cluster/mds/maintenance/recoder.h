/* The reading and writing for one parity group, a row of stripe units at a time. Any head can do it.
 *
 * The checksums of data lie in the trees, and no way leads there from a chunk. So:
 *
 * RECODE1. A stripe unit is coded only if the copy that stays has the digest which the server has added up
 *          from its blocks' checksums. A new server has none, so it also does if all copies agree in every
 *          block that is in use: either they are right, or the mirror had nothing right to lose. Free blocks
 *          become zeros.
 * RECODE2. Each member keeps a checksum of each stripe unit as it was coded. Later work believes a unit that
 *          matches it, and derives the others.
 * RECODE3. Where too few match, nothing is written over what there is. A fresh slab gets the best guess, if
 *          the order is tolerant; readers still tell each block by its own checksum.
 */
#pragma once

#include "rpc/session.h"
#include "volume/volume.h"

/* The numbers of the outcome. After RECODE_FORM, each member's checksums follow. */
enum { RECODED_REPAIRED /* blocks */, RECODED_DOUBTFUL /* rows, by RECODE3 */, RECODED_CHECKSUMS };

/* -EAGAIN unless the disk table keeps that generation throughout. -EIO by RECODE3; or by RECODE1, and then
 * the outcome's one number is the chunk. */
int recoder_run(struct volume *volume, uint64_t generation, const wire_recoding *order,
                wire_outcome *outcome);
