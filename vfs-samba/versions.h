/* Previous Versions: a share's snapshots, which an SMB client names by the second in which they were taken.
 */
#pragma once

#include "share.h"

/* The root of the snapshot of that time. -ENOENT if there is none. */
int versions_root(struct share *share, NTTIME time, struct lernas_handle *root);

/* The time that the open in progress asks for, or 0. Samba passes it on only with a path's last name. */
NTTIME versions_time_of_request(const struct share *share);
