/* The sections of the menu. Each shows some lists, and every operation is reached from one of them. */
#pragma once

#include "context.h"

/* False if no section has that path. */
bool sections_serve(const struct context *context, const char *path);

/* Whether this head has the section: only the image has /machine. */
bool sections_has(const char *path);

/* The menu, with the section at `current` marked. */
json_t *sections_navigation(const char *current);

/* {text, href} of the section that shows the operation's result, or NULL if none does. */
json_t *sections_link_to(const struct operation *operation);

/* The path of the section that offers an operation. */
const char *sections_home(const struct operation *operation);
