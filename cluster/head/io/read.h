/* Reads that liblernas could not serve from the cache. */
#pragma once

#include "head/mount/mount.h"
#include "rpc/local.h"

/* Loads the range into the cache, and with READ_COPY also into `data`. Gives how many bytes there are. */
int file_read(struct mount *mount, const wire_access *access, uint8_t *data, uint64_t *size);
/* SEEK_DATA or SEEK_HOLE. */
int file_seek(struct mount *mount, const wire_access *access, uint64_t *offset);
