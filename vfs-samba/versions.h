/* Previous Versions: a share's snapshots, which an SMB client names by the second in which they were taken.
 */
#pragma once

#include "share.h"

/* The root of the snapshot of that time. -ENOENT if there is none. */
int versions_root(struct share *share, NTTIME time, struct lernas_handle *root);
