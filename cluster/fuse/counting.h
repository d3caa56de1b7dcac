/* Counts the kernel's requests, for "lernas top" and the metrics. Those for locks are left out, since they
 * may wait for as long as their holder likes. */
#pragma once

#include "request.h"
#include "shm/activity.h"

/* Puts a function that counts around each operation that is in the table by now. */
void counting_start(const char *socket_path, struct fuse_lowlevel_ops *operations);

/* Says what the request that this thread serves has moved, and whose open it came through: the kernel's
 * readahead and write-back have no caller. */
void counting_note_transfer(enum activity_kind kind, uint32_t uid, ssize_t result);
