/* Whole files on a head's own filesystem. A reader sees the old contents or the new, never a mixture. */
#pragma once

#include <stddef.h>
#include <sys/types.h>

enum { FILE_SIZE_MAX = 32 << 20 };

/* The contents, followed by a NUL, for the caller to free; or NULL and errno. `size` may be NULL. */
char *file_read(const char *path, size_t *size);
char *file_read_descriptor(int descriptor, size_t *size);

/* Durable when it returns 0. */
int file_save(const char *path, const void *data, size_t size, mode_t mode);

/* For a file that is made again at each start. Returns 1 if it changed, and 0 if it held `text` already. */
int file_update(const char *path, const char *text, mode_t mode);

/* Makes the missing parents too. */
int directory_make(const char *path, mode_t mode);

/* Removes a tree, without following links or entering other filesystems. */
int directory_remove(const char *path);

/* A path in the tree, built or installed, that holds the running program as bin/NAME. Free it. */
char *installed_path(const char *relative);
