/* Operations on this one machine, all of which the image's tool carries out. */
#include <stdlib.h>
#include <string.h>

#include "appliance/admin/call/preview.h"
#include "appliance/admin/clients/clients.h"
#include "appliance/admin/data_services/snapshot_locks.h"
#include "appliance/admin/machine/handlers.h"
#include "appliance/config/text.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/supervision/machine.h"
#include "base/macros.h"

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
    if (strcmp(call->operation->name, "system update") == 0)
        snapshot_locks_guard_update(call->arguments);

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

/* The tool itself refuses to take away an address or a disk that the cluster uses. */
bool preview_machine(struct call *call)
{
    static const struct {
        const char *operation;
        enum effect_kind kind;
        const char *what;
    } effects[] = {
        {"network set", EFFECT_CUTS_OFF, "whoever reaches this machine by the interface's present address"},
        {"network create", EFFECT_CUTS_OFF,
         "whoever reaches this machine by the present addresses of those ports"},
        {"network delete", EFFECT_CUTS_OFF, "whoever reaches this machine through that interface"},
        {"iscsi remove", EFFECT_CUTS_OFF, "this machine from that target's disks"},
        {"nvme remove", EFFECT_CUTS_OFF, "this machine from that subsystem's disks"},
        {"system revert", EFFECT_CHANGES,
         "the system that this machine starts next, to that in the other slot"},
        {"system update", EFFECT_DESTROYS, "the system in the other slot, which this one would fall back to"},
        {"system restart", EFFECT_CUTS_OFF, "this head, until it has started again"},
        {"system authorize", EFFECT_CUTS_OFF, "every SSH key that is not among these"},
    };
    const char *name = call->operation->name;

    if (!machine_is_image(&call->refusal))
        return false;
    for (size_t i = 0; i < COUNT_OF(effects); i++)
        preview_add(call, effects[i].kind, strcmp(effects[i].operation, name) == 0, "%s", effects[i].what);
    return strcmp(name, "system restart") != 0 ||
           clients_preview_cut_off(
               call, (struct client_filter){.head = row_text(replica_head(replica_self()), "name")},
               ", until another head serves them");
}
