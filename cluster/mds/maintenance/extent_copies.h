/* Comparing the copies of an extent with its checksums, and rewriting the bad ones. */
#pragma once

#include "rpc/session.h"
#include "store/format.h"
#include "volume/volume.h"

/* In blocks. */
struct findings {
    uint64_t damaged; /* on some copy */
    uint64_t repaired;
    struct range lost; /* from the first to the last that is good on none, counted in the extent */
};

/* Reads every copy; and what those lack, from the chunk's parity group, which may be NULL. The extent may
 * have been freed or moved by now. */
struct findings extent_examine(struct volume *volume, const struct placement *placement,
                               const struct parity_group *group, const struct extent *extent, uint32_t count);
/* The same under a maintenance lock, and it rewrites the bad copies from good ones. */
struct findings extent_repair(struct volume *volume, const struct placement *placement,
                              const struct parity_group *group, const struct extent *extent, uint32_t count);

/* WORK_EXAMINE. The outcome's numbers are the indexes of the samples that are damaged. */
int samples_examine(struct volume *volume, const wire_samples *samples, wire_outcome *outcome);
