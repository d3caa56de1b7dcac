/* The file browser. */
#pragma once

#include "context.h"
#include "sections.h"

void files_page_serve(const struct context *context, const struct section *section);
