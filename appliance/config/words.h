/* Text as people type and save it. Everything that the appliance reads from a person is read here. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "appliance/config/refusal.h"

enum { SIZE_TEXT_MAX = 24 };

/* Free the result. */
char *text_format(const char *format, ...) __attribute__((format(printf, 1, 2), returns_nonnull));

/* Cuts white space, no-break spaces included, off both ends, in place. */
char *text_trim(char *text);

/* A file's bytes as UTF-8 with LF line ends. It knows byte-order marks, UTF-16, CRLF and CR. Free the result.
 */
char *text_decode(const void *data, size_t size, struct refusal *refusal);

/* Decimal digits, and nothing else. */
bool number_parse(const char *text, uint64_t highest, uint64_t *number);

/* yes, on, true, 1, or their opposites. */
bool switch_parse(const char *text, bool *on);

/* 4096, 50M, "1.5 GiB". Every unit is a power of 1024. */
bool size_parse(const char *text, uint64_t *bytes);
const char *size_format(uint64_t bytes, char text[SIZE_TEXT_MAX]);
