/* Counts the client's work, for "lernas top" and the metrics: each open, close, read, write, flush, copy,
 * change of size, rename, delete and batch of a listing. What Samba looks up on the way is not counted. */
#pragma once

#include "share.h"

/* Sets the share's `activity` and `origin`. */
void counting_connect(struct share *share, const char *socket_path);

/* A request that moves no data, and begins now. */
struct activity_request counting_begin(const struct share *share, const struct lernas_handle *file);
void counting_end(const struct share *share, const struct activity_request *request);
