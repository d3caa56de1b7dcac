/* The space map's part of a root. */
#pragma once

#include "store/space.h"

/* Takes what the root says into a space map that is new. In format 1 that is only where the metadata chunks
 * lie: the caller then enrols every chunk, and notes the space tree's nodes. */
int space_root_read(struct space *space, const struct root *root);

/* Once the space tree is frozen. The root has room for geometry.root_bytes. */
void space_root_write(struct space *space, struct root *root);

/* How many chunks a root of that format can list. */
uint32_t space_root_capacity(const struct space *space, bool format_2);
