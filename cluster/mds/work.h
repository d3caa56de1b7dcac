/* Carrying out a task (core/tasks.h), on whichever head it has come to. */
#pragma once

#include "mds/core/tasks.h"

/* The caller frees the outcome. Its error is -ECANCELED if the pace has stopped. */
void work_perform(const struct workplace *place, const wire_work *work, wire_outcome *outcome);
