#include "appliance/admin/call/paging.h"

#include <stdlib.h>
#include <string.h>

bool paging_matches(const json_t *row, const char *columns, const char *wanted)
{
    if (!*wanted)
        return true;

    json_t *names = list_split(columns);
    bool found = false;

    for (size_t i = 0; i < json_array_size(names) && !found; i++) {
        char *cell = operation_cell(row, json_string_value(json_array_get(names, i)));

        found = strcasestr(cell, wanted);
        free(cell);
    }
    json_decref(names);
    return found;
}

void paging_apply(struct call *call)
{
    if (!call->operation->columns || call->operation->pages_itself || !json_is_array(call->result))
        return;

    const char *columns = call->operation->columns;
    json_t *page = json_array();
    int64_t skip = row_number(call->arguments, "skip");
    size_t limit = call_has(call, "limit") ? (size_t)row_number(call->arguments, "limit") : SIZE_MAX;

    rows_for_each (row, call->result)
        if (json_array_size(page) < limit && paging_matches(row, columns, call_text(call, "matching")) &&
            skip-- <= 0)
            json_array_append(page, row);
    call_answer(call, page);
}
