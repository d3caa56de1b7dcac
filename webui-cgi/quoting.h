/* Keeping a name or a comment plain text, in each language that a page holds. */
#pragma once

#include <jansson.h>
#include <stdio.h>

/* For HTML text and quoted attributes. Every value in every template passes through it. */
void quote_html(FILE *out, const char *text);

/* One component of an address. Free it. */
char *quote_url(const char *text);

/* Adds a field to the query of `*path`. */
void quote_into_query(json_t **path, const char *name, const char *value);

/* One word of a POSIX command line. Free it. */
char *quote_shell(const char *text);
