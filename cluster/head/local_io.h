/* The reads and writes that this head makes for its own metadata server, as a client would. */
#pragma once

#include "head/mount/mount.h"
#include "mds/mds.h"

struct mds_local_io local_io_of(struct mount *mount);
