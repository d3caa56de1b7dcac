/* /do/NOUN/VERB: a form for any operation in the table, and what comes of sending it.
 *
 * A GET changes nothing, and its query fills in the fields. "back" names the page to return to afterwards. */
#pragma once

#include "fields.h"

/* All operations but those behind the login page and that of the second factor. */
bool form_offered(const struct operation *operation);

void form_serve(const struct context *context, const struct operation *operation);

/* The model for templates/form.html, but for its "action" and "leave". */
json_t *form_model(const struct context *context, const struct form *form);

/* Runs the operation. NULL if it fails or must ask first: the form then has a refusal or a question. */
json_t *form_submit(const struct context *context, struct form *form);
enum http_status form_status(const struct form *form);

/* The "parts" of templates/result.html for a result that has a "recovery_key". */
json_t *form_recovery_key_parts(const json_t *result);
