/* Writes into the cache. All the pages of one write change without a wait between them. */
#pragma once

#include "head/mount/mount.h"
#include "rpc/local.h"
#include "shm/staging.h"

int file_write(struct mount *mount, const wire_access *access, const struct staging *staging);
/* Appends a record, which is committed in one piece, and gives its offset. */
int file_append(struct mount *mount, const wire_access *access, const struct staging *staging,
                uint64_t *offset);
