/* The manager words its advice for the command line. A page shows a link for each "lernas volume create",
 * and a field's label for each --force. Everything else stays as it is, to the case of its first letter,
 * since that may be a name or a path. */
#pragma once

#include "appliance/protocol/operations.h"

/* The model for templates/advice.html; JSON's null if `text` is empty. `typed` holds the values of the form
 * that the text answers, which are never taken for advice. It and `operation` may be NULL. */
json_t *advice_model(const char *text, const struct operation *operation, const json_t *typed);

/* A file's name may look like any advice, so a text that can hold one is shown as it is. */
json_t *advice_literal(const char *text);
bool advice_may_quote_files(const struct operation *operation);

/* For an event or a problem: one or the other, by whether it speaks of a file or a directory. */
json_t *advice_of_report(const char *text);

/* The same of a {tone, sentence, mend} (health.h), with its tone, and as "mend" the link to where it is
 * mended. */
json_t *advice_banner(const json_t *statement);
