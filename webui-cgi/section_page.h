/* A section's page: its lists, and links to its other operations. */
#pragma once

#include "context.h"
#include "sections.h"

void section_page_serve(const struct context *context, const struct section *section);
