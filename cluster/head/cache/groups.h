/* The parity groups of the chunks that this head has lately failed to read. */
#pragma once

#include "head/mount/mount.h"

struct group_cache *group_cache_new(void);
void group_cache_drop(struct mount *mount);

/* False if the chunk is in none. It asks the server, unless it knows of that version of the placement or a
 * later one. */
bool group_cache_find(struct mount *mount, const struct placement *placement, struct parity_group *group);
