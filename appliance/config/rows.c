#include "appliance/config/rows.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "appliance/config/text.h"

const char *row_text(const json_t *row, const char *field)
{
    const char *text = json_string_value(json_object_get(row, field));

    return text ? text : "";
}

int64_t row_number(const json_t *row, const char *field)
{
    return json_integer_value(json_object_get(row, field));
}

bool row_flag(const json_t *row, const char *field)
{
    const json_t *value = json_object_get(row, field);

    return json_is_true(value);
}

bool row_is(const json_t *row, const char *field, const char *text)
{
    return strcmp(row_text(row, field), text) == 0;
}

void row_copy_field(json_t *to, const json_t *from, const char *field, json_t *fallback)
{
    json_t *value = json_object_get(from, field);

    json_object_set(to, field, value ? value : fallback);
    json_decref(fallback);
}

json_t *rows_find(const json_t *rows, const char *field, const char *text)
{
    rows_for_each (row, rows)
        if (row_is(row, field, text))
            return row;
    return NULL;
}

json_t *rows_find_number(const json_t *rows, const char *field, int64_t number)
{
    rows_for_each (row, rows)
        if (row_number(row, field) == number)
            return row;
    return NULL;
}

json_t *rows_index(const json_t *rows, const char *field)
{
    json_t *index = json_object();

    rows_for_each (row, rows)
        json_object_set_nocheck(index, row_text(row, field), row);
    return index;
}

json_t *rows_map(const json_t *rows, json_t *(*convert)(json_t *row))
{
    json_t *converted = json_array();

    rows_for_each (row, rows)
        json_array_append_new(converted, convert(row));
    return converted;
}

bool list_has(const json_t *list, const char *text)
{
    rows_for_each (item, list)
        if (json_is_string(item) && strcmp(json_string_value(item), text) == 0)
            return true;
    return false;
}

bool list_has_all(const json_t *list, const json_t *items)
{
    rows_for_each (item, items)
        if (!list_has(list, json_string_value(item)))
            return false;
    return true;
}

json_t *list_split(const char *text)
{
    json_t *list = json_array();
    char *copy = text_format("%s", text);

    for (char *rest = copy; rest;) {
        const char *item = text_trim(strsep(&rest, ","));

        if (*item)
            json_array_append_new(list, json_string(item));
    }
    free(copy);
    return list;
}

char *value_text(const json_t *value)
{
    if (json_is_string(value))
        return text_format("%s", json_string_value(value));
    if (json_is_integer(value))
        return text_format("%lld", json_integer_value(value));
    if (json_is_real(value))
        return text_format("%g", json_real_value(value));
    if (json_is_boolean(value))
        return text_format("%s", json_is_true(value) ? "yes" : "no");

    char *joined;
    size_t size;
    FILE *out = open_memstream(&joined, &size);

    rows_for_each (item, value) {
        char *text = value_text(item);

        fprintf(out, "%s%s", item_index ? ", " : "", text);
        free(text);
    }
    fclose(out);
    return joined;
}

void value_replace(json_t **slot, json_t *value)
{
    json_decref(*slot);
    *slot = value;
}
