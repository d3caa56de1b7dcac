/* Making volumes. */
#include <stdlib.h>
#include <string.h>

#include "appliance/admin/call/preview.h"
#include "appliance/admin/volumes/disks.h"
#include "appliance/admin/volumes/encrypted_disks.h"
#include "appliance/admin/volumes/handlers.h"
#include "appliance/admin/volumes/layouts.h"
#include "appliance/admin/volumes/overwrite.h"
#include "appliance/admin/volumes/recovery_keys.h"
#include "appliance/admin/volumes/volume_keys.h"
#include "appliance/config/rules.h"
#include "appliance/config/text.h"
#include "appliance/config/unlocked.h"
#include "appliance/services/storage/daemon.h"
#include "appliance/services/storage/unlocker.h"
#include "appliance/services/supervision/event_loop.h"
#include "base/memory.h"

static bool check_unique(struct call *call, size_t index)
{
    const json_t *disks = json_object_get(call->arguments, "disks");
    const char *path = json_string_value(json_array_get(disks, index));

    rows_for_each (other, disks)
        if (other_index < index && disks_same(json_string_value(other), path))
            return call_refuse_as(call, REFUSAL_INVALID, "disks", "%s and %s are the same disk",
                                  json_string_value(other), path);
    return true;
}

/* All that can be refused is refused before a disk is written. */
static bool check_plan(struct call *call)
{
    json_t *row =
        json_pack("{s:s, s:s}", "volume", call_text(call, "name"), "name", call_text(call, "filesystem"));

    if (!rules_check_row(call->settings, "filesystems", config_keep(call->config, row), &call->refusal))
        return call_refuse_again(call, strcmp(call->refusal.field, "volume") == 0 ? "name" : "filesystem",
                                 "%s", call->refusal.reason);
    rows_for_each (disk, json_object_get(call->arguments, "disks"))
        if (!disks_check_new(call, json_string_value(disk), "disks") || !check_unique(call, disk_index))
            return false;
    if (call_has(call, "domains") && json_array_size(json_object_get(call->arguments, "domains")) !=
                                         json_array_size(json_object_get(call->arguments, "disks")))
        return call_refuse_as(call, REFUSAL_INVALID, "domains",
                              "give one domain for each disk, in their order");
    return true;
}

/* Puts the layout's row in the place of the arguments that asked for it. */
static bool choose_layout(struct call *call, const json_t *disks)
{
    const json_t *layout = layouts_choose(call, disks);

    if (layout && row_number(layout, "data_columns") && !row_number(layout, "bytes_usable"))
        return call_refuse_as(call, REFUSAL_INVALID, "layout", "the disks are too small for the layout %s",
                              row_text(layout, "layout"));
    return layout && json_object_update(call->arguments, (json_t *)layout) == 0;
}

/* Free it. */
static char *describe_layout(const struct call *call)
{
    int64_t survives = row_number(call->arguments, "survives");
    char size[SIZE_TEXT_MAX];

    return text_format(
        "its layout, %s, holds about %s and survives %ld failed disk%s", call_text(call, "layout"),
        size_format((uint64_t)row_number(call->arguments, "bytes_usable"), size), survives, plural(survives));
}

static bool format_disks(struct call *call, const json_t *given, bool force)
{
    const char **paths = memory_new(json_array_size(given) * sizeof *paths);
    const char **domains = memory_new(json_array_size(given) * sizeof *domains);
    struct lernas_volume_plan plan = {.name = call_text(call, "name"),
                                      .disks = paths,
                                      .disk_count = (unsigned)json_array_size(given),
                                      .copies = (unsigned)row_number(call->arguments, "copies"),
                                      .force = force,
                                      .concatenated = row_is(call->arguments, "layout", "concatenated"),
                                      .domains = call_has(call, "domains") ? domains : NULL};
    char reason[LERNAS_REASON_MAX] = "";
    unsigned data_columns = (unsigned)row_number(call->arguments, "data_columns");
    uint64_t id = 0;

    rows_for_each (disk, given)
        paths[disk_index] = json_string_value(disk);
    rows_for_each (domain, json_object_get(call->arguments, "domains"))
        domains[domain_index] = json_string_value(domain);
    manager_unlock();

    int error = lernas_volume_create_coded(call->session, &plan, data_columns, &id, reason);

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
                          "  VALUES (:filesystem, :id, :name, :copies, unixepoch())") &&
           (!call_has(call, "key") || volume_keys_add(call));
}

/* lernasd cannot see into an encrypted disk, and every disk is checked before any is written. */
static bool clear_disks(struct call *call, const json_t *disks)
{
    bool concerned = row_flag(call->arguments, "encrypt");

    rows_for_each (disk, disks)
        concerned = concerned || overwrite_meets_encryption(disk);
    rows_for_each (disk, concerned ? disks : NULL)
        if (!overwrite_check(call, disk, "disks"))
            return false;
    rows_for_each (path, json_object_get(call->arguments, "disks"))
        if (!encrypted_disks_release(call, json_string_value(path)))
            return false;
    return true;
}

/* Notes the link of each disk that has got a header. */
static bool encrypt_disks(struct call *call, const json_t *keys, json_t *links)
{
    rows_for_each (disk, json_object_get(call->arguments, "disks")) {
        if (!encrypted_disks_format(call, json_string_value(disk), keys))
            return call_refuse_again(call, "disks", "%s", call->refusal.reason);

        char *link = unlocked_link(json_string_value(disk));

        json_array_append_new(links, json_string(link));
        free(link);
    }
    return true;
}

/* Nobody has been told the key, so the disks are left blank. */
static void erase_headers(struct call *call, size_t count)
{
    struct refusal refusal = call->refusal;

    rows_for_each (disk, json_object_get(call->arguments, "disks"))
        if (disk_index < count)
            encrypted_disks_release(call, json_string_value(disk));
    call->refusal = refusal;
}

static bool make_encrypted(struct call *call)
{
    recovery_key_make(call);

    json_t *offer = json_pack("{s:[s], s:O}", "keys", call_text(call, "key"), "patterns",
                              json_object_get(call->arguments, "disks"));
    json_t *links = json_array();

    unlocker_offer(offer);

    bool made = encrypt_disks(call, json_object_get(offer, "keys"), links) &&
                format_disks(call, links, true) && call_change(call, add_filesystem);

    if (!made && !call->in_doubt)
        erase_headers(call, json_array_size(links));
    volume_keys_withdraw(offer);
    json_decref(links);
    return made;
}

static bool make(struct call *call)
{
    if (row_flag(call->arguments, "encrypt"))
        return make_encrypted(call);
    return format_disks(call, json_object_get(call->arguments, "disks"),
                        row_flag(call->arguments, "force")) &&
           call_change(call, add_filesystem);
}

/* Returns the disks' rows; or NULL, having refused. */
static const json_t *plan(struct call *call)
{
    const char *name = call_text(call, "name");

    if (!call_connect(call))
        return NULL;
    daemon_refresh();
    call_refresh(call);
    if (!call_has(call, "filesystem"))
        json_object_set_new(call->arguments, "filesystem",
                            json_string(json_array_size(call_table(call, "filesystems")) ? name : "main"));

    const json_t *disks = check_plan(call) ? layouts_measure_disks(call) : NULL;

    if (!disks || !choose_layout(call, disks) ||
        (row_flag(call->arguments, "encrypt") && !encrypted_disks_possible(call, "encrypt")))
        return NULL;
    return disks;
}

bool preview_volume_create(struct call *call)
{
    const json_t *disks = plan(call);

    rows_for_each (disk, disks)
        if (!overwrite_check(call, disk, "disks"))
            return false;
    return disks != NULL;
}

bool handle_volume_create(struct call *call)
{
    const char *name = call_text(call, "name");
    const json_t *disks = plan(call);

    if (!disks || !clear_disks(call, disks) || !make(call))
        return false;

    char *layout = describe_layout(call);

    call_say(call, "volume \"%s\" is made, with filesystem \"%s\"; %s", name, call_text(call, "filesystem"),
             layout);
    free(layout);
    return recovery_key_tell(call);
}
