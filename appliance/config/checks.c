#include "appliance/config/checks.h"

#include <ctype.h>
#include <regex.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "appliance/config/names.h"
#include "appliance/config/networks.h"

enum { SETTING_MAX = 1024 };

static char *folded_value(const json_t *value)
{
    char *text = value_text(value);
    char *folded = name_fold(text);

    free(text);
    return folded;
}

/* The first row whose `field` has that value, in any case. */
static const json_t *look_up(const struct check *check, const char *table, const char *field,
                             const json_t *value)
{
    char name[64];

    snprintf(name, sizeof name, "%s %s", table, field);
    if (!json_object_get(check->indexes, name)) {
        json_t *index = json_object();

        rows_for_each (row, json_object_get(check->settings, table)) {
            char *key = folded_value(json_object_get(row, field));

            if (!json_object_get(index, key))
                json_object_set_nocheck(index, key, row);
            free(key);
        }
        json_object_set_new(check->indexes, name, index);
    }

    char *key = folded_value(value);
    const json_t *row = json_object_get(json_object_get(check->indexes, name), key);

    free(key);
    return row;
}

const json_t *check_rival(const struct check *check, const char *field)
{
    const json_t *value = json_object_get(check->row, field);
    const json_t *first = value ? look_up(check, check->table, field, value) : NULL;

    return first == check->row ? NULL : first;
}

const json_t *check_former(const struct check *check, const char *column)
{
    const json_t *table = json_object_get(check->before, check->table);

    return json_object_get(
        json_is_object(table) ? table : rows_find(table, "name", row_text(check->row, "name")), column);
}

bool check_length(const struct check *check, const char *column, const char *field, size_t most)
{
    size_t count = json_array_size(json_object_get(check->row, column));

    return count <= most || count <= json_array_size(check_former(check, column)) ||
           refuse(check->refusal, field, "%s: name at most %zu, not %zu", field, most, count);
}

bool check_unique(const struct check *check, const char *kind, const char *field)
{
    const json_t *other = check_rival(check, field);
    const char *name = row_text(check->row, field);

    if (!other)
        return true;
    if (row_is(other, field, name))
        return refuse_as(REFUSAL_EXISTS, check->refusal, field, "%s \"%s\" exists already", kind, name);
    return refuse_as(REFUSAL_CONFLICT, check->refusal, field,
                     "%s \"%s\": the name differs from \"%s\" only in case or spacing", kind, name,
                     row_text(other, field));
}

bool check_plain_name(const struct check *check, const char *kind, const char *field, size_t longest)
{
    const char *name = row_text(check->row, field);

    if (!isalpha((unsigned char)*name) || name[strspn(name, LETTERS_AND_DIGITS "-_.")] ||
        strlen(name) > longest)
        return refuse(
            check->refusal, field,
            "%s \"%.80s\": a name starts with a letter from A to Z, and has at most %zu such letters, "
            "digits, dots, hyphens and underscores",
            kind, name, longest);
    return check_unique(check, kind, field);
}

bool check_networks(const struct check *check, const char *column, const char *field)
{
    const json_t *networks = json_object_get(check->row, column);

    if (json_array_size(networks) > NETWORK_MAX)
        return refuse(check->refusal, field, "a share admits at most %d networks", NETWORK_MAX);
    rows_for_each (network, networks) {
        const char *text = json_string_value(network);

        if (network_fault(text) && !list_has(check_former(check, column), text))
            return refuse(check->refusal, field, "\"%.80s\" %s", text, network_fault(text));
    }
    return true;
}

bool check_listed(const struct check *check, const char *field, const char *table, const char *kind,
                  const char *name)
{
    json_t *value = json_string(name);
    const json_t *row = look_up(check, table, "name", value);

    json_decref(value);
    return (row && row_is(row, "name", name)) ||
           refuse_as(REFUSAL_NOT_FOUND, check->refusal, field, "there is no %s \"%.80s\"", kind, name);
}

bool check_all_listed(const struct check *check, const char *field, const char *table, const char *kind)
{
    rows_for_each (name, json_object_get(check->row, field))
        if (!check_listed(check, field, table, kind, json_string_value(name)))
            return false;
    return true;
}

bool check_form(const struct check *check, const char *field, const char *text, const char *pattern,
                const char *form)
{
    regex_t compiled;

    if (regcomp(&compiled, pattern, REG_EXTENDED | REG_NOSUB))
        abort();

    bool fits = strlen(text) <= SETTING_MAX && regexec(&compiled, text, 0, NULL, 0) == 0;

    regfree(&compiled);
    return fits || refuse(check->refusal, field, "%s must be %s", field, form);
}

bool check_field(const struct check *check, const char *field, const char *pattern, const char *form)
{
    return check_form(check, field, row_text(check->row, field), pattern, form);
}

bool check_range(const struct check *check, const char *field, int64_t lowest, int64_t highest,
                 const char *range)
{
    int64_t value = row_number(check->row, field);

    return (value >= lowest && value <= highest) ||
           refuse(check->refusal, field, "%s must be %s", field, range);
}
