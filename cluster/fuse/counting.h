/* Counts the kernel's requests, for "lernas top" and the metrics. Those for locks are left out, since they
 * may wait for as long as their holder likes. */
#pragma once

#include "request.h"
#include "shm/activity.h"

/* Puts a function that counts around each operation that is in the table by now. */
void counting_start(const char *socket_path, struct fuse_lowlevel_ops *operations);

/* These say whose open the request that this thread serves has come through, and what it has moved. The
 * kernel's readahead and write-back have no caller. */
void counting_note_opener(uint32_t uid);
void counting_note_transfer(enum activity_kind kind, ssize_t result);

/* For lernas_set_origin. */
bool counting_tell_origin(struct lernas_origin *origin);
