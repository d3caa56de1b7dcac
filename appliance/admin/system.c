/* Operations on this one machine, all of which the image's tool carries out. */
#include <stdlib.h>
#include <string.h>

#include "appliance/admin/call.h"
#include "appliance/admin/handlers.h"
#include "appliance/config/words.h"
#include "appliance/services/machine.h"

/* A line holds the operation's columns, with tabs between. */
static json_t *read_row(const json_t *columns, const char *line)
{
    json_t *row = json_object();
    char *copy = text_format("%s", line);
    char *rest = copy;

    rows_for_each (column, columns)
        json_object_set_new(row, json_string_value(column), json_string(rest ? strsep(&rest, "\t") : ""));
    free(copy);
    return row;
}

bool handle_machine(struct call *call)
{
    json_t *lines =
        config_keep(call->config, machine_run(call->operation->name, call->arguments, &call->refusal));

    if (!lines)
        return false;
    if (!call->operation->columns)
        return call_answer(call,
                           json_pack("{s:O?}", "message", json_array_get(lines, json_array_size(lines) - 1)));

    json_t *columns = config_keep(call->config, list_split(call->operation->columns));
    json_t *rows = json_array();

    rows_for_each (line, lines)
        json_array_append_new(rows, read_row(columns, json_string_value(line)));
    return call_answer(call, rows);
}
