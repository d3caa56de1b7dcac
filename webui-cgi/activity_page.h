/* Who keeps the cluster busy. */
#pragma once

#include "context.h"
#include "sections.h"

void activity_page_serve(const struct context *context, const struct section *section);
