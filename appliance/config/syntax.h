/* Quotes, remarks and lists in the configuration's text, as people bring them from other programs' files.
 *
 * SYNTAX1. A remark starts with # or ; at the start of a line or after a blank, outside quotes.
 * SYNTAX2. A value may stand in quotes, straight or curly. Inside, that quote is doubled, and nothing else is
 *          special.
 * SYNTAX3. What could be either text or a remark is refused, with advice on how to say which.
 */
#pragma once

#include "appliance/config/refusal.h"
#include "appliance/config/rows.h"

enum syntax_form {
    SYNTAX_WORD,  /* holds no blank before a # or ; */
    SYNTAX_NAME,  /* a share's, as "Room #4": a wrong reading names no share, and is refused for that */
    SYNTAX_PROSE, /* anything */
    SYNTAX_WORDS, /* a list, in brackets or not, with commas, semicolons or blanks between */
    SYNTAX_PATHS, /* a list in which only commas separate */
};

/* Whether there is nothing to read in it. */
bool syntax_is_remark(const char *text);

/* `text` without its quotes, if it stands in any. Free the result. */
char *syntax_unquote(const char *text);

/* What follows a key: a string, or an array of them for a list. NULL if refused. */
json_t *syntax_read(const char *text, enum syntax_form form, struct refusal *refusal);

/* A value as syntax_read() takes it back, in any form. Free the result. */
char *syntax_write(const json_t *value);
