#include "appliance/protocol/operations.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "appliance/config/rows.h"
#include "appliance/config/text.h"
#include "base/macros.h"
#include "base/text.h"

const struct operation *operation_find(const struct operation *table, const char *name)
{
    for (; table->name; table++)
        if (strcmp(table->name, name) == 0)
            return table;
    return NULL;
}

const struct parameter *operation_common_parameters(const struct operation *operation)
{
    static const struct parameter of_changes[] = {
        {"dry-run", PARAMETER_FLAG, .help = "Change nothing; say what it would destroy, cut off or change"},
        {0},
    };
    static const struct parameter of_lists[] = {
        {"matching", PARAMETER_TEXT, .help = "Only rows that hold this text, in any case"},
        {"sort", PARAMETER_TEXT, .help = "Order the rows by this column"},
        {"descending", PARAMETER_FLAG, .help = "Put the rows in the opposite order"},
        {"skip", PARAMETER_COUNT, .help = "Leave out this many of the first rows"},
        {"limit", PARAMETER_COUNT, .help = "At most this many rows"},
        {0},
    };

    if (operation->effect != OPERATION_READS)
        return of_changes;
    return operation->columns ? of_lists : NULL;
}

const struct parameter *operation_parameter(const struct operation *operation, const char *name)
{
    parameters_for_each (parameter, operation)
        if (strcmp(parameter->name, name) == 0)
            return parameter;
    common_parameters_for_each (parameter, operation)
        if (strcmp(parameter->name, name) == 0)
            return parameter;
    return NULL;
}

bool operation_open_to_readers(const struct operation *operation)
{
    return operation->effect == OPERATION_READS || operation->audience != AUDIENCE_BY_EFFECT;
}

char *operation_cell(const json_t *row, const char *column)
{
    const json_t *value = json_object_get(row, column);
    uint64_t number = (uint64_t)json_integer_value(value);
    char size[SIZE_TEXT_MAX];
    char duration[DURATION_TEXT_MAX];

    if (!json_is_integer(value))
        return value_text(value);
    if (strstr(column, "bytes") && json_integer_value(value) < 0)
        return text_format("-%s", size_format(-number, size));
    if (strstr(column, "bytes"))
        return text_format("%s", size_format(number, size));
    if (strstr(column, "microseconds"))
        return text_format("%.*f ms", number < 10000 ? 2 : 0, (double)number / 1000);
    if (strstr(column, "seconds"))
        return text_format("%s", duration_format(number, duration));
    return text_format("%lu%s", number, strcmp(column, "progress") == 0 ? "%" : "");
}

json_t *operation_columns(const char *columns, const json_t *rows)
{
    json_t *all = list_split(columns);
    json_t *used = json_array();

    rows_for_each (column, all) {
        bool is_used = !json_array_size(rows);

        rows_for_each (row, rows)
            is_used |= json_object_get(row, json_string_value(column)) != NULL;
        if (is_used)
            json_array_append(used, column);
    }
    json_decref(all);
    return used;
}

const char *operation_heading(const char *column)
{
    static const char *const units[] = {"bytes_", "seconds_", "microseconds_"};

    for (size_t i = 0; i < COUNT_OF(units); i++)
        if (begins(column, units[i]))
            return column + strlen(units[i]);
    return strcmp(column, "bytes") == 0 ? "size" : column;
}

static json_t *convert_list(const json_t *value)
{
    if (json_is_string(value))
        return list_split(json_string_value(value));
    rows_for_each (item, value)
        if (!json_is_string(item))
            return NULL;
    return json_is_array(value) ? json_deep_copy(value) : NULL;
}

/* `text` is the value as one would write it, trimmed. */
static json_t *convert(enum parameter_type type, json_t *value, const char *text)
{
    uint64_t number;
    bool on;

    switch (type) {
    case PARAMETER_NUMBER:
        return number_parse(text, UINT32_MAX - 1, &number) ? json_integer((json_int_t)number) : NULL;
    case PARAMETER_COUNT:
        return number_parse(text, INT64_MAX, &number) ? json_integer((json_int_t)number) : NULL;
    case PARAMETER_SIZE:
        return size_parse(text, &number) ? json_integer((json_int_t)number) : NULL;
    case PARAMETER_DURATION:
        return duration_parse(text, &number) ? json_integer((json_int_t)number) : NULL;
    case PARAMETER_FLAG:
    case PARAMETER_SWITCH:
        return switch_parse(text, &on) ? json_boolean(on) : NULL;
    case PARAMETER_LIST:
        return convert_list(value);
    case PARAMETER_NAME:
        return json_is_string(value) || json_is_integer(value) ? json_string(text) : NULL;
    default:
        return json_is_string(value) ? json_incref(value) : NULL;
    }
}

static const char *expectation(const struct parameter *parameter)
{
    static const char *const phrases[] = {
        [PARAMETER_TEXT] = "text",
        [PARAMETER_NAME] = "a name or a number",
        [PARAMETER_SECRET] = "text",
        [PARAMETER_NUMBER] = "a whole number",
        [PARAMETER_COUNT] = "a whole number",
        [PARAMETER_SIZE] = "a size such as 512M or 1.5G",
        [PARAMETER_DURATION] = "a time such as 15m, 12h or 7d",
        [PARAMETER_FLAG] = "yes or no",
        [PARAMETER_SWITCH] = "yes or no",
        [PARAMETER_LIST] = "a list of texts",
        [PARAMETER_DOCUMENT] = "text",
    };

    return parameter->choices ? parameter->choices : phrases[parameter->type];
}

bool parity_parse(const char *text, unsigned *data_columns, unsigned *parity_columns)
{
    char numbers[2][3];
    int end = 0;

    if (sscanf(text, "%2[0-9]+%2[0-9]%n", numbers[0], numbers[1], &end) != 2 || text[end])
        return false;
    *data_columns = (unsigned)strtoul(numbers[0], NULL, 10);
    *parity_columns = (unsigned)strtoul(numbers[1], NULL, 10);
    return *data_columns;
}

size_t choices_length(const char *choices)
{
    const char *parity = strstr(choices, "|" PARITY_CHOICE);

    return parity ? (size_t)(parity - choices) : strlen(choices);
}

static bool is_choice(const char *choices, const char *text)
{
    if (choices[choices_length(choices)] && parity_parse(text, &(unsigned){0}, &(unsigned){0}))
        return true;

    char *all = text_format("|%.*s|", (int)choices_length(choices), choices);
    char *one = text_format("|%s|", text);
    bool found = !strchr(text, '|') && strstr(all, one);

    free(one);
    free(all);
    return found;
}

static bool take(const struct parameter *parameter, json_t *value, json_t *arguments, struct refusal *refusal)
{
    char *text = value_text(value);
    bool fits = (!parameter->choices || is_choice(parameter->choices, text)) &&
                json_object_set_new(arguments, parameter->name,
                                    convert(parameter->type, value, text_trim(text))) == 0;

    if (!fits && parameter->type == PARAMETER_DURATION && duration_doubt(text))
        refusal_fill(refusal, parameter->name, "%s: \"%.80s\" %s", parameter->name, text,
                     duration_doubt(text));
    else if (!fits)
        refusal_fill(refusal, parameter->name, "%s must be %s, not \"%.80s\"", parameter->name,
                     expectation(parameter), parameter->type == PARAMETER_SECRET ? "..." : text);
    free(text);
    return fits;
}

/* Whether `given` is that name in any case, with spaces or hyphens for its underscores. */
static bool spells(const char *given, const char *name)
{
    for (; *given && *name; given++, name++)
        if (*name == '_' ? !strchr("_- ", *given) : tolower((unsigned char)*given) != *name)
            return false;
    return !*given && !*name;
}

/* A person reads a column's heading and a program its key, so either names it. */
static bool take_sort(const struct operation *operation, json_t *arguments, struct refusal *refusal)
{
    const char *given = row_text(arguments, "sort");
    json_t *columns = list_split(operation->columns);
    json_t *found = NULL;

    rows_for_each (column, columns)
        if (spells(given, json_string_value(column)) ||
            (!found && spells(given, operation_heading(json_string_value(column)))))
            found = column;
    if (found) {
        json_object_set(arguments, "sort", found);
    } else {
        char *all = value_text(columns);

        refusal_fill(refusal, "sort", "\"%s\" has no column \"%.80s\"; sort by one of %s", operation->name,
                     given, all);
        free(all);
    }
    json_decref(columns);
    return found;
}

static bool take_all(const struct operation *operation, json_t *given, json_t *arguments,
                     struct refusal *refusal)
{
    const char *name;
    json_t *value;

    json_object_foreach (given, name, value) {
        const struct parameter *parameter = operation_parameter(operation, name);

        if (!parameter)
            return refuse(refusal, name, "\"%s\" takes no \"%.80s\"", operation->name, name);
        if (!json_is_null(value) && !take(parameter, value, arguments, refusal))
            return false;
    }
    parameters_for_each (parameter, operation)
        if (parameter->required && !json_object_get(arguments, parameter->name))
            return refuse(refusal, parameter->name, "\"%s\" needs %s%s", operation->name,
                          parameter->positional ? "its " : "--", parameter->name);
    if (!operation->columns)
        return true;
    /* A form sends its empty fields too. */
    if (!*row_text(arguments, "sort"))
        json_object_del(arguments, "sort");
    return !json_object_get(arguments, "sort") || take_sort(operation, arguments, refusal);
}

json_t *operation_arguments(const struct operation *operation, json_t *given, struct refusal *refusal)
{
    json_t *arguments = json_object();

    if (take_all(operation, given, arguments, refusal))
        return arguments;
    refusal->misuse = true;
    json_decref(arguments);
    return NULL;
}
