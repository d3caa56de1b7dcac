/* Previous Versions (shadow copies): a share's snapshots, which an SMB client names by the second in which
 * they were taken. */
#pragma once

#include "share.h"

/* Makes `share->last_snapshot`, a cache of the snapshot that was found last. */
int snapshots_connect(struct share *share);

/* The root of the snapshot of that time. -ENOENT if there is none. */
int snapshots_root(struct share *share, NTTIME time, struct lernas_handle *root);
