/* Making volumes. */
#include <stdlib.h>
#include <string.h>

#include "appliance/admin/volumes/disks.h"
#include "appliance/admin/volumes/handlers.h"
#include "appliance/config/rules.h"
#include "appliance/services/storage/daemon.h"
#include "appliance/services/supervision/event_loop.h"
#include "base/memory.h"

/* All that can be refused is refused before a disk is written. */
static bool check_plan(struct call *call)
{
    json_t *row =
        json_pack("{s:s, s:s}", "volume", call_text(call, "name"), "name", call_text(call, "filesystem"));

    if (!rules_check_row(call->settings, "filesystems", config_keep(call->config, row), &call->refusal))
        return call_refuse_again(call, strcmp(call->refusal.field, "volume") == 0 ? "name" : "filesystem",
                                 "%s", call->refusal.reason);
    rows_for_each (disk, json_object_get(call->arguments, "disks"))
        if (!disks_check_new(call, json_string_value(disk), "disks"))
            return false;
    if (call_has(call, "domains") && json_array_size(json_object_get(call->arguments, "domains")) !=
                                         json_array_size(json_object_get(call->arguments, "disks")))
        return call_refuse_as(call, REFUSAL_INVALID, "domains",
                              "give one domain for each disk, in their order");
    return true;
}

static bool choose_copies(struct call *call)
{
    size_t disks = json_array_size(json_object_get(call->arguments, "disks"));
    bool stripe = call_has(call, "layout") ? !row_is(call->arguments, "layout", "mirror")
                                           : disks == 1 && !call_has(call, "copies");

    if (stripe && call_has(call, "copies"))
        return call_refuse_as(call, REFUSAL_INVALID, "copies",
                              "only a mirror keeps more than one copy; leave out --copies");
    if (!call_has(call, "copies"))
        json_object_set_new(call->arguments, "copies", json_integer(stripe ? 1 : 2));
    if (disks < (size_t)row_number(call->arguments, "copies"))
        return call_refuse_as(call, REFUSAL_INVALID, "disks", "this layout needs at least %ld disks",
                              row_number(call->arguments, "copies"));
    return true;
}

static bool format_disks(struct call *call)
{
    const json_t *given = json_object_get(call->arguments, "disks");
    const char **paths = memory_new(json_array_size(given) * sizeof *paths);
    const char **domains = memory_new(json_array_size(given) * sizeof *domains);
    struct lernas_volume_plan plan = {.name = call_text(call, "name"),
                                      .disks = paths,
                                      .disk_count = (unsigned)json_array_size(given),
                                      .copies = (unsigned)row_number(call->arguments, "copies"),
                                      .force = row_flag(call->arguments, "force"),
                                      .concatenated = row_is(call->arguments, "layout", "concatenated"),
                                      .domains = call_has(call, "domains") ? domains : NULL};
    char reason[LERNAS_REASON_MAX] = "";
    uint64_t id = 0;

    rows_for_each (disk, given)
        paths[disk_index] = json_string_value(disk);
    rows_for_each (domain, json_object_get(call->arguments, "domains"))
        domains[domain_index] = json_string_value(domain);
    manager_unlock();

    int error = lernas_volume_create(call->session, &plan, &id, reason);

    manager_lock();
    free(domains);
    free(paths);
    json_object_set_new(call->arguments, "id", json_sprintf("%016lx", id));
    return !error || call_refuse_as(call, refusal_code_of_error(error), "disks", "%s",
                                    *reason ? reason : strerror(-error));
}

static bool add_filesystem(struct call *call)
{
    return disks_make_known(call, json_object_get(call->arguments, "disks")) &&
           call_run(call, "INSERT INTO filesystems (name, id, volume, copies, scrubbed)"
                          "  VALUES (:filesystem, :id, :name, :copies, unixepoch())");
}

static bool plan(struct call *call)
{
    const char *name = call_text(call, "name");

    if (!call_connect(call))
        return false;
    daemon_refresh();
    call_refresh(call);
    if (!call_has(call, "filesystem"))
        json_object_set_new(call->arguments, "filesystem",
                            json_string(json_array_size(call_table(call, "filesystems")) ? name : "main"));
    return check_plan(call) && choose_copies(call);
}

bool preview_volume_create(struct call *call)
{
    if (!plan(call))
        return false;
    rows_for_each (disk, json_object_get(call->arguments, "disks"))
        if (!disks_preview_overwrite(call, json_string_value(disk), "disks"))
            return false;
    return true;
}

bool handle_volume_create(struct call *call)
{
    const char *name = call_text(call, "name");

    return plan(call) && format_disks(call) && call_change(call, add_filesystem) &&
           call_say(call, "volume \"%s\" is made, with filesystem \"%s\"", name,
                    call_text(call, "filesystem"));
}
