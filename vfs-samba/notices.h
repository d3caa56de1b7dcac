/* Change notification for what NFS and FUSE do. Samba's notifyd tells of what SMB clients do, on every head.
 */
#pragma once

#include "files.h"

/* A handle on a directory, through which its client may come to ask for changes. It is forgotten with the
 * handle. */
int notices_expect(vfs_handle_struct *vfs, files_struct *fsp);

/* Has the core watch the directories that clients have begun to. */
void notices_tend(void);

/* Takes a change or an overflow. */
void notices_tell(const struct lernas_event *event);
