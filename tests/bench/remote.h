/* One NFS or SMB share, through libnfs or libsmbclient, with nothing cached. Paths start at its root.
 * A call that fails ends the process with a message, since a benchmark with an error has no result. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* `url` is nfs://HOST/EXPORT or smb://HOST/SHARE. A process has one connection. */
void remote_connect(const char *url, const char *user, const char *password);

struct remote_file;

/* `flags` are those of open(2). O_SYNC works only over NFS: libsmbclient has no write-through. */
struct remote_file *remote_open(const char *path, int flags);
void remote_read(struct remote_file *file, uint64_t offset, void *data, size_t size);
void remote_write(struct remote_file *file, uint64_t offset, const void *data, size_t size);
/* Over NFS this commits what was written. */
void remote_close(struct remote_file *file);

uint64_t remote_size(const char *path);
unsigned remote_count_entries(const char *directory, const char *prefix);
void remote_mkdir(const char *path);
void remote_rmdir(const char *path);
void remote_unlink(const char *path);
