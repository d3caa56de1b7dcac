/* File names as text for administrators. A name is any bytes, but JSON and terminals want UTF-8.
 *
 * A byte that is not UTF-8 is written \xE9: in capitals, and never below \x80. Where a name itself has such
 * a sequence, its backslash is written \x5C. Every other name stands for itself, backslashes included, and no
 * two names are written alike.
 */
#pragma once

#include "base/bytes.h"

/* The byte that an escape at the start of `text` stands for; or 0 if there is none. */
uint8_t spelling_escaped_byte(const char *text);

/* Each appends to `out`, and leaves a NUL after it. */
void spelling_escape(const char *name, struct bytes *out);
/* For text that nobody types back: it escapes only what is not UTF-8. */
void spelling_make_printable(const char *text, struct bytes *out);
/* The inverse of spelling_escape. */
void spelling_unescape(const char *text, struct bytes *out);

/* How many of the first `length` bytes are whole characters of UTF-8, before any that is not. */
size_t spelling_valid_length(const char *text, size_t length);
