/* Creating and opening regular files. An NFSv4 open or an NLM share is an open file and a share mode in the
 * core. NFSv3 opens nothing. */
#pragma once

#include "session.h"

struct state_t *opens_new_state(void);
void opens_free_state(struct state_t *state);
