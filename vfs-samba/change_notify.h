/* Change notification for what NFS and FUSE do. Samba's notifyd reports what SMB clients do, on every
 * head. */
#pragma once

#include "files.h"

/* Notes a handle on a directory, through which its client may later ask for changes. It is forgotten with
 * the handle. */
int change_notify_add_handle(vfs_handle_struct *vfs, files_struct *fsp);

/* Starts a watch in the core for each such handle whose client has now asked. */
void change_notify_start_watches(void);

/* Passes a change or an overflow on to the clients that watch for it. */
void change_notify_deliver(const struct lernas_event *event);
