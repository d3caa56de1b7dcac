#include "appliance/config/column_value.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "appliance/config/syntax.h"
#include "appliance/config/text.h"
#include "base/macros.h"

static bool items_hold_blanks(const char *key)
{
    static const char *const keys[] = {"disk_patterns", "administrators", "backup_operators",
                                       "readers",       "writers",        "groups"};

    for (size_t i = 0; i < COUNT_OF(keys); i++)
        if (strcmp(key, keys[i]) == 0)
            return true;
    return false;
}

static enum syntax_form form_of(const json_t *column)
{
    const char *key = row_text(column, "name");

    if (row_is(column, "type", "LIST"))
        return items_hold_blanks(key) ? SYNTAX_PATHS : SYNTAX_WORDS;
    if (strcmp(key, "comment") == 0 || strcmp(key, "user") == 0 || strcmp(key, "password") == 0)
        return SYNTAX_PROSE;
    return strcmp(key, "share") == 0 || strcmp(key, "owner") == 0 ? SYNTAX_NAME : SYNTAX_WORD;
}

static json_t *in_case(const char *text, int (*convert)(int))
{
    char *copy = text_format("%s", text);

    for (char *at = copy; *at; at++)
        *at = (char)convert((unsigned char)*at);

    json_t *value = json_string(copy);

    free(copy);
    return value;
}

static json_t *parse_value(const json_t *column, const char *text)
{
    uint64_t number;
    bool on;

    if (row_is(column, "type", "BOOLEAN"))
        return switch_parse(text, &on) ? json_boolean(on) : NULL;
    if (row_is(column, "type", "DURATION"))
        return duration_parse(text, &number) ? json_integer((json_int_t)number) : NULL;
    if (row_is(column, "type", "SIZE") || row_is(column, "name", "cache_size"))
        return size_parse(text, &number) ? json_integer((json_int_t)number) : NULL;
    if (row_is(column, "type", "INTEGER"))
        return number_parse(text, INT64_MAX, &number) ? json_integer((json_int_t)number) : NULL;
    if (row_is(column, "name", "nt_hash"))
        return in_case(text, toupper);
    if (row_is(column, "name", "id") || row_is(column, "name", "level"))
        return in_case(text, tolower);
    return row_is(column, "type", "LIST") ? list_split(text) : json_string(text);
}

static bool refuse_value(const json_t *column, const char *text, struct refusal *refusal)
{
    const char *key = row_text(column, "name");
    bool is_time = row_is(column, "type", "DURATION");
    const char *wanted = is_time ? "a time such as 12h" : "a number";

    if (is_time && duration_doubt(text))
        return refuse(refusal, NULL, "%s: \"%.80s\" %s", key, text, duration_doubt(text));
    return refuse(refusal, NULL, "%s must be %s, not \"%.80s\"", key,
                  row_is(column, "type", "BOOLEAN") ? "yes or no" : wanted, text);
}

json_t *column_value_read(const json_t *column, const char *text, bool verbatim, struct refusal *refusal)
{
    json_t *given = verbatim ? json_string(text) : syntax_read(text, form_of(column), refusal);

    if (!given) {
        refusal_reword(refusal, NULL, "%s: %s", row_text(column, "name"), refusal->reason);
        return NULL;
    }

    json_t *value =
        json_is_string(given) ? parse_value(column, json_string_value(given)) : json_incref(given);

    if (!value)
        refuse_value(column, json_string_value(given), refusal);
    json_decref(given);
    return value;
}
