/* The last part of a scrub: every member of every parity group, with its parity and its free blocks, which no
 * tree points at. The trees come first, since they can tell single blocks, and this only whole stripe
 * units. */
#pragma once

#include "mds/maintenance/jobs.h"

/* As a job's place. Its key's object is then a chunk. */
#define TREE_OF_GROUPS UINT64_MAX

uint64_t scrub_groups_bytes(const struct mds *mds);
/* From the job's place, or from the start if that is in a tree. -ECANCELED if it is to stop. */
int scrub_groups(struct job *job);
