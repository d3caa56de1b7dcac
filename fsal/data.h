/* The contents of regular files. Reads and writes that must wait go through async_io.h. */
#pragma once

#include "session.h"

/* Whether others' mandatory locks and share modes allow `access` (LERNAS_OPEN_READ or _WRITE) to a range.
 * With a `state`, share modes were settled at the open. Length 0 reaches to the end. Give the result to
 * status_of_sharing. */
int data_check_conflicts(const struct lernas_handle *file, const struct state_t *state, uint32_t access,
                         uint64_t offset, uint64_t length);
