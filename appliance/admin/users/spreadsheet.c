#include "appliance/admin/users/spreadsheet.h"

#include <csv.h>
#include <ctype.h>
#include <stdlib.h>
#include <string.h>
#include <utf8proc.h>

#include "appliance/config/text.h"

/* These bound the memory and the time that a wrong file takes. */
enum { HEADER_WITHIN_ROWS = 100, ROWS_MAX = 100000, CELLS_MAX = 1024 };

struct reader {
    const json_t *required;
    const json_t *optional;
    struct refusal *refusal;
    bool failed;
    unsigned line; /* on which the present row starts */
    bool in_row;
    json_t *cells;   /* of the present row */
    unsigned titles; /* rows above the header */
    json_t *header;  /* its headings, in lower case; NULL until it is found */
    json_t *rows;
    json_t *ignored;
};

static bool is_blank(const json_t *cell)
{
    const char *text = json_string_value(cell);

    while (text_blank_length(text))
        text += text_blank_length(text);
    return !*text;
}

static json_t *as_heading(json_t *cell)
{
    char *text = value_text(cell);

    for (char *at = text; *at; at++)
        *at = (char)tolower((unsigned char)*at);

    json_t *heading = json_string(text_trim(text));

    free(text);
    return heading;
}

static bool is_wanted(const struct reader *reader, const char *heading)
{
    return list_has(reader->required, heading) || list_has(reader->optional, heading);
}

static bool is_header(const struct reader *reader, const json_t *headings)
{
    rows_for_each (column, reader->required)
        if (!list_has(headings, json_string_value(column)))
            return false;
    return true;
}

static bool take_header(struct reader *reader, json_t *headings)
{
    reader->header = json_array();
    rows_for_each (item, headings) {
        const char *heading = json_string_value(item);

        if (is_wanted(reader, heading) && list_has(reader->header, heading))
            return refuse_as(REFUSAL_INVALID, reader->refusal, NULL, "two columns are called \"%s\"",
                             heading);
        if (*heading && !is_wanted(reader, heading))
            json_array_append(reader->ignored, item);
        json_array_append(reader->header, item);
    }
    return true;
}

static bool take_row(struct reader *reader)
{
    if (json_array_size(reader->cells) > json_array_size(reader->header))
        return refuse_as(
            REFUSAL_INVALID, reader->refusal, NULL,
            "this row has more cells than the header; a cell that holds the separator needs quotes");
    if (json_array_size(reader->rows) == ROWS_MAX)
        return refuse_as(REFUSAL_INVALID, reader->refusal, NULL, "a file has at most %d rows", ROWS_MAX);

    json_t *row = json_pack("{s:i}", "line", reader->line);

    rows_for_each (item, reader->header) {
        json_t *cell = json_array_get(reader->cells, item_index);

        if (is_wanted(reader, json_string_value(item)))
            json_object_set_new(row, json_string_value(item), cell ? json_incref(cell) : json_string(""));
    }
    json_array_append_new(reader->rows, row);
    return true;
}

static bool take_cells(struct reader *reader)
{
    json_t *headings = rows_map(reader->cells, as_heading);
    bool ok = true;

    if (reader->header)
        ok = json_equal(headings, reader->header) || take_row(reader);
    else if (is_header(reader, headings))
        ok = take_header(reader, headings);
    else
        ok = ++reader->titles < HEADER_WITHIN_ROWS;
    json_decref(headings);
    return ok;
}

static void on_cell(void *text, size_t length, void *context)
{
    struct reader *reader = context;

    if (json_array_size(reader->cells) <= CELLS_MAX)
        json_array_append_new(reader->cells, json_stringn(length ? text : "", length));
}

static void on_row(int ending, void *context)
{
    struct reader *reader = context;
    size_t count = json_array_size(reader->cells);

    (void)ending;
    while (count && is_blank(json_array_get(reader->cells, count - 1)))
        json_array_remove(reader->cells, --count);
    if (count && !reader->failed)
        reader->failed = !take_cells(reader);
    json_array_clear(reader->cells);
    reader->in_row = false;
}

/* Line by line, since libcsv does not count them. */
static void parse(struct reader *reader, const char *text, char separator)
{
    struct csv_parser parser;
    bool well_formed = true;

    if (csv_init(&parser, CSV_STRICT | CSV_STRICT_FINI | CSV_REPALL_NL))
        abort();
    csv_set_delim(&parser, (unsigned char)separator);
    for (unsigned line = 1; *text && well_formed && !reader->failed; line++) {
        size_t length = strcspn(text, "\n") + (text[strcspn(text, "\n")] ? 1 : 0);

        if (!reader->in_row)
            reader->line = line;
        reader->in_row = true;
        well_formed = csv_parse(&parser, text, length, on_cell, on_row, reader) == length;
        text += length;
    }
    if (!reader->failed && (!well_formed || csv_fini(&parser, on_cell, on_row, reader)))
        reader->failed =
            !refuse_as(REFUSAL_INVALID, reader->refusal, NULL,
                       "a quote is out of place; put a cell that holds one in quotes, and double it");
    csv_free(&parser);
}

static json_t *read_decoded(const char *text, const json_t *required, const json_t *optional,
                            struct refusal *refusal)
{
    for (const char *separator = ",;\t"; *separator; separator++) {
        json_t *sheet = json_pack("{s:[], s:[]}", "rows", "ignored");
        struct reader reader = {required,
                                optional,
                                refusal,
                                .cells = json_array(),
                                .rows = json_object_get(sheet, "rows"),
                                .ignored = json_object_get(sheet, "ignored")};

        parse(&reader, text, *separator);

        bool found = reader.header;

        json_decref(reader.header);
        json_decref(reader.cells);
        if (found && !reader.failed)
            return sheet;
        json_decref(sheet);
        if (found) {
            refusal_reword(refusal, NULL, "line %u: %s", reader.line, refusal->reason);
            return NULL;
        }
    }

    char *names = value_text(required);

    refusal_fill_as(REFUSAL_INVALID, refusal, NULL,
                    "line 1: the file needs a header that names its columns, among them: %s", names);
    free(names);
    return NULL;
}

json_t *spreadsheet_read(const char *text, struct spreadsheet_columns columns, struct refusal *refusal)
{
    char *decoded = text_decode(text, strlen(text), refusal);
    char *composed = decoded ? (char *)utf8proc_NFC((const uint8_t *)decoded) : NULL;
    json_t *required = list_split(columns.required);
    json_t *optional = list_split(columns.optional);
    json_t *sheet = composed ? read_decoded(composed, required, optional, refusal) : NULL;

    json_decref(optional);
    json_decref(required);
    free(composed);
    free(decoded);
    return sheet;
}
