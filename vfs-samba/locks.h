/* Byte-range locks and share modes.
 *
 * Samba decides between SMB clients itself, by Windows' rules, through CTDB. It then repeats what it grants
 * to the core, where it meets NFS and FUSE. It also asks there before each read and write, since to Windows
 * every lock is mandatory.
 */
#pragma once

#include "files.h"

/* Samba truncates a file that it overwrites before it asks the core for the share mode. This asks first. */
int locks_before_overwrite(vfs_handle_struct *vfs, files_struct *fsp);

int locks_end_share_mode(struct share *share, struct open_file *file);
