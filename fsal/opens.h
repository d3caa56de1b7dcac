/* Creating and opening regular files. An NFSv4 open or an NLM share is an open file and a share mode in the
 * core. NFSv3 opens nothing. */
#pragma once

#include "session.h"

struct state_t *opens_new_state(struct fsal_export *export, enum state_type type, struct state_t *related);
void opens_free_state(struct fsal_export *export, struct state_t *state);
