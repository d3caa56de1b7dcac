/* /setup/STEP: from a blank head to a share, one operation a step. The wizard keeps no state of its own. */
#pragma once

#include "context.h"

/* `path` is what follows "/setup". False if there is no such step. */
bool wizard_serve(const struct context *context, const char *path);

/* Leads a set-up session to the step that its head needs. */
void wizard_resume(const struct context *context);
