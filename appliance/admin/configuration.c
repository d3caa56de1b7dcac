/* Operations on the configuration as a whole. */
#include <stdlib.h>

#include "appliance/admin/call.h"
#include "appliance/admin/handlers.h"
#include "appliance/config/export.h"
#include "appliance/config/history.h"

bool handle_config_export(struct call *call)
{
    char *text = export_write(call->config);

    call_answer(call, json_string(text));
    free(text);
    return true;
}

static bool import(struct call *call)
{
    return export_read(call->config, call_text(call, "file"), &call->refusal) && users_check_system(call) &&
           shares_make_trees(call);
}

bool handle_config_import(struct call *call)
{
    return call_change(call, import) && call_say(call, "the configuration is imported");
}

bool handle_config_history(struct call *call)
{
    json_t *changes =
        config_rows(call->config,
                    "SELECT generation, strftime('%Y-%m-%dT%H:%M:%SZ', time, 'unixepoch') AS time,"
                    "  who, what, export NOT NULL AS restorable"
                    "  FROM history LEFT JOIN exports USING (generation)",
                    NULL);

    rows_for_each (change, changes)
        json_object_set_new(change, "restorable", json_boolean(row_number(change, "restorable")));
    return call_answer(call, json_incref(changes));
}

static bool roll_back(struct call *call)
{
    return history_restore(call->config, row_number(call->arguments, "generation"), &call->refusal) &&
           users_check_system(call) && shares_make_trees(call);
}

bool handle_config_rollback(struct call *call)
{
    return call_change(call, roll_back) && call_say(call, "the configuration is as it was in generation %ld",
                                                    row_number(call->arguments, "generation"));
}
