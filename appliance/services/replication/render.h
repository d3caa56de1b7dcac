/* Each service's configuration is a template in etc/, filled in from this head's copy of the configuration.
 * docs/internals/manager.md lists the variables. */
#pragma once

#include <jansson.h>
#include <stdbool.h>
#include <stdint.h>

/* Takes up a new configuration. `filesystems` lists those whose shares this head can serve. */
void render_reconcile(const json_t *filesystems);

/* Whether the variables have changed since `*seen` was brought up to date, as it now is. */
bool render_changed(uint64_t *seen);

json_t *render_variables(void);

/* Renders etc/NAME.in, with the variables of `extra` (taken over; may be NULL) beside the usual ones.
 * True if the file changed. A failure is logged, and the file stays as it was. */
bool render_file(const char *name, const char *path, json_t *extra);

/* The same for text that is already made. */
bool render_text(const char *path, const char *text, unsigned mode);
