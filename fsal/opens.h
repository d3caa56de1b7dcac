/* Creating and opening regular files. An NFSv4 open or an NLM share is an open file and a share mode in the
 * core. NFSv3 opens nothing. */
#pragma once

#include "session.h"

struct state_t *opens_new_state(struct fsal_export *export, enum state_type type, struct state_t *related);
void opens_free_state(struct fsal_export *export, struct state_t *state);

/* Whether the share modes of others allow `access` (LERNAS_OPEN_*) to a request, which was settled at the
 * open if it has a `state`. Give the result to status_of_sharing. */
int opens_admit(struct fsal_obj_handle *object, const struct state_t *state, uint32_t access);
