/* A scrub's way through one tree after another, a batch of leaves at a time. The server reads the nodes, and
 * every head examines a part of the extents.
 *
 * What several trees share is read once, as far as bounded memory allows: it has a bit for each shared node,
 * and one for each block of the shared chunks that it has met last.
 */
#pragma once

#include "mds/maintenance/jobs.h"

struct scrub_walk *scrub_walk_new(struct job *job);
void scrub_walk_free(struct scrub_walk *walk);

/* Scrubs a batch from the job's place, which it moves on, and adds to the job's figures. -ECANCELED if the
 * server stops. */
int scrub_walk_step(struct scrub_walk *walk);
