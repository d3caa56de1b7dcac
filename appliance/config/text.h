/* Text as people type and save it. Everything that the appliance reads from a person is read here. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "appliance/config/refusal.h"

enum { SIZE_TEXT_MAX = 24, DURATION_TEXT_MAX = 32, TIME_TEXT_MAX = 32 };
enum { MINUTE_SECONDS = 60, HOUR_SECONDS = 3600, DAY_SECONDS = 86400, WEEK_SECONDS = 7 * DAY_SECONDS };

/* Free the result. */
char *text_format(const char *format, ...) __attribute__((format(printf, 1, 2), returns_nonnull));

/* The bytes of the white space or no-break space at `text`; 0 for anything else. */
size_t text_blank_length(const char *text);

/* Cuts white space, no-break spaces included, off both ends, in place. */
char *text_trim(char *text);

/* Makes it valid UTF-8, in place, with "?" for each byte that is not. File names and logs need not be. */
char *text_repair_utf8(char *text);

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

/* 90s, "15 min", 1h30m, "7 days", 2w. A bare number is seconds. The text keeps the two largest units. */
bool duration_parse(const char *text, uint64_t *seconds);
const char *duration_format(uint64_t seconds, char text[DURATION_TEXT_MAX]);

/* If a time was refused for having two readings: the rest of a sentence that begins with it. Else NULL. */
const char *duration_doubt(const char *text);

/* As 2030-01-31T23:59:00Z. */
const char *time_format(int64_t seconds, char text[TIME_TEXT_MAX]);
