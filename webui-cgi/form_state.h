/* A form's values, carried through a question. The CGI keeps nothing between requests, so they travel in
 * the page: encrypted, since passwords and keys are among them, under a key that comes from the session's
 * cookie. Whoever has only the page can neither read nor alter them. */
#pragma once

#include "context.h"

json_t *form_state_encrypt(const struct context *context, const struct operation *operation,
                           const json_t *values);

/* The values; NULL unless it was encrypted in this session, for this operation. */
json_t *form_state_decrypt(const struct context *context, const struct operation *operation,
                           const char *state);
