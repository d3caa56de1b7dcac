/* What a file has beyond POSIX, as extended attributes that root's backup programs carry there and back.
 * docs/admin/backup.md gives their form. The calls follow the conventions of getxattr(2). */
#pragma once

#include "base/bytes.h"
#include "request.h"

#define BACKUP_PREFIX "trusted.lernas."

/* Appends the names, each with its NUL. */
int backup_list(const struct lernas_handle *file, struct bytes *names);
int backup_get(const struct lernas_handle *file, const char *name, struct bytes *value);
int backup_set(const struct lernas_handle *file, const char *name, const char *value, size_t size);
int backup_remove(const struct lernas_handle *file, const char *name);
