/* Operations on a volume that is in use. Its metadata server refuses what would not fit, and does the work.
 */
#include <stdlib.h>

#include "appliance/admin/call/pager.h"
#include "appliance/admin/call/preview.h"
#include "appliance/admin/volumes/disks.h"
#include "appliance/admin/volumes/encrypted_disks.h"
#include "appliance/admin/volumes/handlers.h"
#include "appliance/admin/volumes/jobs.h"
#include "appliance/admin/volumes/layouts.h"
#include "appliance/admin/volumes/overwrite.h"
#include "appliance/admin/volumes/volume_keys.h"
#include "appliance/config/text.h"
#include "appliance/services/storage/daemon.h"
#include "appliance/services/storage/requests.h"
#include "base/macros.h"

static const json_t *find_volume(struct call *call)
{
    return disks_find_volume(call, "name");
}

static json_t *ask(struct call *call, json_t *request)
{
    return disks_ask_volume(call, "name", request);
}

static bool follow(struct call *call, const json_t *answer, const char *begun)
{
    return answer && jobs_follow(call, row_text(find_volume(call), "name"), answer, begun);
}

/* Adds the number of the disk that the argument "disk" names to a request, as `field`. It asks no metadata
 * server, since that may be waiting for this very disk. */
static bool name_disk(struct call *call, json_t *request, const char *field)
{
    if (!find_volume(call))
        return false;
    daemon_refresh();

    const json_t *disks = config_keep(call->config, disks_of(find_volume(call)));
    const json_t *disk = disks_find(disks, call_text(call, "disk"));

    if (!disk)
        return call_refuse_as(
            call, REFUSAL_NOT_FOUND, "disk",
            "volume \"%s\" has no disk %.255s here; give its number, from \"lernas disk list\"",
            call_text(call, "name"), call_text(call, "disk"));
    return json_object_set(request, field, json_object_get(disk, "number")) == 0;
}

static bool admit_path(struct call *call)
{
    return disks_make_known(call, config_keep(call->config, json_pack("[s]", call_text(call, "new-disk"))));
}

/* Every head must look for the disk before the volume can take it. */
static json_t *add_request(struct call *call)
{
    const char *path = call_text(call, "new-disk");

    daemon_refresh();
    if (!find_volume(call) || !disks_check_new(call, path, "new-disk") ||
        (!disks_is_known(call, path) && !call_change(call, admit_path)))
        return NULL;

    json_t *request = config_keep(call->config, json_pack("{s:s, s:s}", "do", "disk-add", "path", path));

    call_note_change(call, true);
    return call_pass(call, call_pass(call, request, "domain", "domain"), "force", "force");
}

static bool add_encrypted(struct call *call)
{
    const char *path = call_text(call, "new-disk");

    return encrypted_disks_format(call, path, json_object_get(call->arguments, "keys")) &&
           json_object_set(call->arguments, "answer",
                           encrypted_disks_add(call, json_object_get(call->arguments, "request"))) == 0;
}

/* A volume that has a key takes only encrypted disks. */
static const json_t *add_disk(struct call *call, json_t *request)
{
    const char *path = call_text(call, "new-disk");
    bool encrypts = volume_keys_exist(call->settings, find_volume(call));
    const json_t *disk = config_keep(call->config, disks_probe(path));

    if ((encrypts || overwrite_meets_encryption(disk)) && !overwrite_check(call, disk, "new-disk"))
        return NULL;
    if (!encrypts)
        return encrypted_disks_release(call, path) ? ask(call, json_incref(request)) : NULL;
    json_object_set(call->arguments, "request", request);
    return encrypted_disks_claim(call, add_encrypted) ? json_object_get(call->arguments, "answer") : NULL;
}

bool handle_volume_add_disk(struct call *call)
{
    json_t *request = add_request(call);

    return request && follow(call, add_disk(call, request), "the disk is added");
}

bool handle_volume_replace_disk(struct call *call)
{
    json_t *request = add_request(call);

    return request && name_disk(call, request, "replaces") &&
           follow(call, add_disk(call, request),
                  "the new disk is in, and the old one leaves once it is empty");
}

bool preview_volume_add_disk(struct call *call)
{
    const char *path = call_text(call, "new-disk");

    daemon_refresh();
    return find_volume(call) && disks_check_new(call, path, "new-disk") &&
           (!call_has(call, "disk") ||
            name_disk(call, config_keep(call->config, json_object()), "replaces")) &&
           overwrite_check(call, config_keep(call->config, disks_probe(path)), "new-disk");
}

/* NULL, having refused. */
static json_t *removal(struct call *call)
{
    json_t *request = config_keep(call->config, json_pack("{s:s}", "do", "disk-remove"));

    return name_disk(call, call_pass(call, request, "lose-data", "force"), "disk") ? json_incref(request)
                                                                                   : NULL;
}

/* Whether the call gives up a disk that this head waits for, and so ends an outage. */
static bool ends_outage(struct call *call, const json_t *request)
{
    const json_t *known = rows_find(json_object_get(daemon_status(), "filesystems"), "name",
                                    row_text(find_volume(call), "name"));

    return row_flag(request, "force") &&
           row_flag(rows_find_number(json_object_get(known, "disks"), "number", row_number(request, "disk")),
                    "dispensable");
}

bool handle_volume_remove_disk(struct call *call)
{
    json_t *request = removal(call);

    if (!request)
        return false;

    const json_t *answer = ends_outage(call, request)
                               ? call_request_regardless(call, row_text(find_volume(call), "name"), request)
                               : ask(call, request);

    return follow(call, answer, "the disk leaves once it is empty");
}

bool preview_volume_remove_disk(struct call *call)
{
    json_t *request = config_keep(call->config, removal(call));
    char size[SIZE_TEXT_MAX];

    if (!request)
        return false;
    if (ends_outage(call, request))
        return preview_add(call, EFFECT_DESTROYS, 1,
                           "all data that only this disk holds, which may be part of every file");

    const json_t *answer = ask(call, json_incref(request_dry_run(request)));
    int64_t bytes = row_number(answer, "bytes_lost");

    return answer && preview_add(call, EFFECT_DESTROYS, bytes, "about %s of data that only this disk holds",
                                 size_format((uint64_t)bytes, size));
}

bool preview_volume_set_domain(struct call *call)
{
    return name_disk(call, config_keep(call->config, json_object()), "disk");
}

bool preview_volume_set_copies(struct call *call)
{
    json_t *request = call_pass(call, json_pack("{s:s}", "do", "volume-set-copies"), "copies", "copies");
    const json_t *answer = ask(call, request_dry_run(request));
    int64_t old = row_number(answer, "copies");
    int64_t new = row_number(call->arguments, "copies");

    return answer &&
           preview_add(call, EFFECT_DESTROYS, MAX(old - new, 0),
                       "%ld of the %ld copies of all data in volume \"%s\"%s", old - new, old,
                       call_text(call, "name"), new == 1 ? ", so that one failed disk loses data" : "");
}

bool preview_volume_maintenance(struct call *call)
{
    return find_volume(call);
}

bool handle_volume_set_domain(struct call *call)
{
    json_t *request = config_keep(call->config, json_pack("{s:s}", "do", "disk-set"));

    if (!name_disk(call, call_pass(call, request, "domain", "domain"), "disk"))
        return false;

    const json_t *disks = json_object_get(ask(call, json_pack("{s:s}", "do", "volume-show")), "disks");

    call_note_change(call, !row_is(rows_find_number(disks, "number", row_number(request, "disk")), "domain",
                                   call_text(call, "domain")));
    return disks && ask(call, json_incref(request)) &&
           call_say(call, "the disk's domain is set; a rebalance moves the copies that now share one");
}

static bool note_copies(struct call *call)
{
    return call_run(call, "UPDATE filesystems SET copies = :copies WHERE volume = :name");
}

bool handle_volume_set_copies(struct call *call)
{
    const json_t *volume = ask(call, json_pack("{s:s}", "do", "volume-show"));

    if (!volume)
        return false;
    call_note_change(call, row_number(volume, "copies") != row_number(call->arguments, "copies"));

    json_t *answer = json_incref(
        ask(call, call_pass(call, json_pack("{s:s}", "do", "volume-set-copies"), "copies", "copies")));
    bool done =
        answer && call_change(call, note_copies) && follow(call, answer, "the number of copies is set");

    json_decref(answer);
    return done;
}

/* Notes the number of copies among the arguments. NULL, having refused. */
static json_t *layout_request(struct call *call)
{
    const json_t *disks = disks_of_volume(call, "name");
    const json_t *layout = disks ? layouts_choose(call, disks) : NULL;

    if (!layout)
        return NULL;
    json_object_set(call->arguments, "chosen", (json_t *)layout);
    return json_pack("{s:s, s:O, s:O}", "do", "volume-set-layout", "copies",
                     json_object_get(layout, "copies"), "data_columns",
                     json_object_get(layout, "data_columns"));
}

bool preview_volume_set_layout(struct call *call)
{
    json_t *request = layout_request(call);
    const json_t *old = request ? ask(call, request_dry_run(request)) : NULL;
    const json_t *new = json_object_get(call->arguments, "chosen");
    int64_t survives = row_number(new, "survives");
    int64_t lost = row_number(old, "copies") - 1 - survives;

    return old &&
           preview_add(
               call, EFFECT_DESTROYS, MAX(lost, 0),
               "part of the redundancy of volume \"%s\": it will survive %ld failed disk%s, and not %ld",
               call_text(call, "name"), survives, plural(survives), survives + lost) &&
           preview_add(call, EFFECT_CHANGES, 1,
                       "the layout of volume \"%s\" from %s to %s, by a job that reads all its data",
                       call_text(call, "name"), row_text(old, "layout"), row_text(new, "layout"));
}

bool handle_volume_set_layout(struct call *call)
{
    json_t *request = config_keep(call->config, layout_request(call));
    const json_t *old = request ? ask(call, json_pack("{s:s}", "do", "volume-show")) : NULL;
    const json_t *new = json_object_get(call->arguments, "chosen");

    if (!old)
        return false;
    call_note_change(call, !row_is(old, "layout", row_text(new, "layout")) ||
                               row_number(old, "copies") != row_number(new, "copies"));
    json_object_set(call->arguments, "copies", json_object_get(new, "copies"));

    json_t *answer = json_incref(ask(call, json_incref(request)));
    bool done = answer && call_change(call, note_copies) && follow(call, answer, "the layout is set");

    json_decref(answer);
    return done;
}

bool handle_volume_rebalance(struct call *call)
{
    return follow(call, ask(call, json_pack("{s:s}", "do", "volume-rebalance")),
                  "the volume is being rebalanced");
}

bool handle_volume_scrub(struct call *call)
{
    return follow(call, ask(call, json_pack("{s:s}", "do", "volume-scrub")), "the volume is being scrubbed");
}

bool handle_volume_grow(struct call *call)
{
    const json_t *answer = ask(call, json_pack("{s:s}", "do", "volume-grow"));
    char size[SIZE_TEXT_MAX];

    if (answer && !row_number(answer, "bytes"))
        return call_say_unchanged(call, "no disk has grown by enough to use");
    return answer && call_say(call, "the disks have gained %s",
                              size_format((uint64_t)row_number(answer, "bytes"), size));
}

static bool set_scrubbing(struct call *call)
{
    return find_volume(call) && call_run(call, "UPDATE filesystems SET scrub_every = coalesce(:scrub_every, "
                                               "scrub_every) WHERE volume = :name");
}

bool handle_volume_set(struct call *call)
{
    return call_change(call, set_scrubbing) &&
           call_say(call, "volume \"%s\" is changed", call_text(call, "name"));
}

static bool describe_damage(struct pager *pager, json_t *file)
{
    (void)pager;
    request_format_time(file, "found");
    return true;
}

bool handle_damage_list(struct call *call)
{
    struct pager pager = {call, "files", .describe = describe_damage};

    rows_for_each (filesystem, call_table(call, "filesystems"))
        if (!pager_fetch(&pager, row_text(filesystem, "name"), json_pack("{s:s}", "do", "damage-list")))
            return false;
    return pager_answer(&pager);
}
