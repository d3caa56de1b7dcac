/* Operations that take away the address at which the browser asks for them. The question before one, and
 * its answer, say where to go on. */
#pragma once

#include "context.h"

/* The model for templates/reconnect.html, or NULL if the browser will notice nothing. `effects` are those of
 * the dry run. */
json_t *reconnect_model(const struct context *context, const struct operation *operation,
                        const json_t *arguments, const json_t *effects);
