/* Templates: text with tags, filled in from JSON.
 *
 *   {{name}}  {{head.name}}   a value, from the innermost section that has the name
 *   {{.}}                     the current item of a list
 *   {{#name}} ... {{/name}}   for each item of a list; once for any other value but false, null and ""
 *   {{^name}} ... {{/name}}   once, if the other form would give nothing
 *   {{! a comment }}
 *
 * In a list, `first` and `last` tell where the item stands. A line that holds only a section's tag or a
 * comment leaves no trace. A value is never read as a template, and an unknown name is an error.
 */
#pragma once

#include <jansson.h>
#include <stdio.h>

#include "appliance/config/refusal.h"

/* Writes a value so that it stays text in the output's language. */
typedef void template_escape(FILE *out, const char *text);

/* `escape` may be NULL. Free the result. A refusal names the line. */
char *template_render(const char *template, const json_t *variables, template_escape *escape,
                      struct refusal *refusal);
