/* Ganesha's permission checks, answered by the core, so that NFS and SMB cannot disagree. */
#pragma once

#include "session.h"

/* With `owner_override` only the share's gate refuses the file's owner: NFS lets a program go on using a file
 * that it has opened, whatever the mode has become. */
fsal_status_t access_test(struct fsal_obj_handle *object, fsal_accessflags_t wanted,
                          fsal_accessflags_t *allowed, fsal_accessflags_t *denied, bool owner_override);

/* -EROFS if the export is read-only. Ganesha checks that itself, except for the operations that NFSv4.2
 * added. */
int access_check_export(void);
