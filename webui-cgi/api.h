/* The JSON API: the operation "share create" is /api/share/create. docs/programming/api.md is its manual. */
#pragma once

#include "context.h"

/* `path` is what follows "/api". */
void api_serve(const struct context *context, const char *path);
void api_serve_metrics(const struct context *context);

/* Answers a request that is malformed. */
void api_refuse(enum http_status status, const char *reason, const char *field);
