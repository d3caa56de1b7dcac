/* Throughput, latency and space over time. */
#pragma once

#include "context.h"
#include "sections.h"

void history_page_serve(const struct context *context, const struct section *section);

/* The dashboard's charts, of the last minutes: a list of models for templates/chart.html. */
json_t *history_brief_charts(const struct context *context);

/* A row of "history forecast", which may be NULL, as {tone, sentence}. */
json_t *history_outlook_model(const json_t *forecast);
