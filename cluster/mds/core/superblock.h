/* What a filesystem fixes at its birth: the key and the rules by which names are hashed. */
#pragma once

#include "mds/core/server.h"

/* Reads it into `mds->folding`, and first writes it if the filesystem is new. */
int superblock_load(struct mds *mds);
/* The same, but a new filesystem gives -ENOENT. */
int superblock_read(struct mds *mds);
