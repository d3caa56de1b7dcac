/* Random changes of every kind to a share. Whatever comes of each will do: a replica is judged by its
 * source. */
#pragma once

#include "ends.h"

/* It rolls back only to snapshots that it has taken, and archives only if the filesystem has an archive. */
void churn(const char *share, unsigned steps);

/* Set it if it does: an archive holds a file's holes as zeros, so files then stay small. */
extern bool churn_archives;
