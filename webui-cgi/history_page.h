/* Throughput, latency and space over time. */
#pragma once

#include "context.h"
#include "sections.h"

void history_page_serve(const struct context *context, const struct section *section);
