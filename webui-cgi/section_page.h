/* A section's page: its lists, and links to its other operations. */
#pragma once

#include "context.h"
#include "sections.h"

/* For a section whose page is its own: the "health" of templates/live.html. NULL unless something is badly
 * wrong. */
json_t *section_page_alarm(const struct context *context);

void section_page_serve(const struct context *context, const struct section *section);
