/* The manager words its advice for the command line. A page shows a link for each "lernas volume create",
 * and a field's label for each --force. Everything else stays as it is, to the case of its first letter,
 * since that may be a name or a path. */
#pragma once

#include "appliance/protocol/operations.h"

/* The model for templates/advice.html; JSON's null if `text` is empty. `typed` holds the values of the form
 * that the text answers, which are never taken for advice. It and `operation` may be NULL. */
json_t *advice_model(const char *text, const struct operation *operation, const json_t *typed);

/* The same of a {tone, sentence}, with its tone. */
json_t *advice_banner(const json_t *statement);
