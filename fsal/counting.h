/* Counts each request that names a file of ours, for "lernas top" and the metrics. An NFSv4 compound is one
 * request. Its time runs from its first file handle until its reply has been handed to the network. */
#pragma once

#include "session.h"
#include "shm/activity.h"

void counting_start(const char *socket_path);

/* Says that the current request is about `file`, unless it has read or written another. */
void counting_note_file(const struct lernas_handle *file);

/* Says that it reads or writes `file`. The caller adds to the result's `bytes` before the request ends. NULL
 * if the request is not counted. */
struct activity_request *counting_note_transfer(const struct lernas_handle *file, enum activity_kind kind);
