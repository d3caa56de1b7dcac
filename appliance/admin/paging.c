#include "appliance/admin/paging.h"

#include <stdlib.h>
#include <string.h>

static bool matches(const json_t *row, const json_t *columns, const char *text)
{
    bool found = !*text;

    rows_for_each (column, columns) {
        if (found)
            break;

        char *cell = operation_cell(row, json_string_value(column));

        found = strcasestr(cell, text);
        free(cell);
    }
    return found;
}

void paging_apply(struct call *call)
{
    if (!call->operation->columns || call->operation->pages_itself || !json_is_array(call->result))
        return;

    json_t *columns = list_split(call->operation->columns);
    json_t *page = json_array();
    int64_t skip = row_number(call->arguments, "skip");
    size_t limit = call_has(call, "limit") ? (size_t)row_number(call->arguments, "limit") : SIZE_MAX;

    rows_for_each (row, call->result)
        if (json_array_size(page) < limit && matches(row, columns, call_text(call, "matching")) &&
            skip-- <= 0)
            json_array_append(page, row);
    json_decref(columns);
    call_answer(call, page);
}
