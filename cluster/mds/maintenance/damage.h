/* Which files have lost blocks. There is at most one record for each EXTENT_BLOCKS_MAX of a file. */
#pragma once

#include "mds/maintenance/maintenance.h"

/* All within a transaction. */

/* It does nothing for a count of 0. */
void damage_note(struct mds *mds, const struct damage_record *damage);
/* Steps `key` on from where it is. -ENOENT at the end. */
int damage_next(struct mds *mds, struct key *key, struct damage_record *damage);
/* Those of its blocks that the file has neither overwritten nor freed since. */
struct range damage_still_there(struct mds *mds, const struct damage_record *damage);
