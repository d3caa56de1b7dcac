#include "appliance/admin/volumes/volume_keys.h"

#include <stdlib.h>

#include "appliance/admin/call/preview.h"
#include "appliance/admin/volumes/disks.h"
#include "appliance/admin/volumes/encrypted_disks.h"
#include "appliance/admin/volumes/handlers.h"
#include "appliance/admin/volumes/recovery_keys.h"
#include "appliance/config/unlocked.h"
#include "appliance/services/storage/found_disks.h"
#include "appliance/services/storage/unlocker.h"
#include "appliance/services/supervision/event_loop.h"

bool volume_keys_exist(const json_t *settings, const json_t *filesystem)
{
    return filesystem &&
           rows_find(json_object_get(settings, "volume_keys"), "filesystem", row_text(filesystem, "id"));
}

bool volume_keys_add(struct call *call)
{
    json_object_set_new(call->arguments, "wrapped", unlocker_wrap(call_text(call, "key")));
    return call_run(call, "INSERT INTO volume_keys VALUES (:id, :wrapped)");
}

/* ---- Changing ---- */

/* Notes their paths among the arguments. A disk that missed the change could never be unlocked again. */
static bool list_encrypted_disks(struct call *call)
{
    const json_t *filesystem = disks_find_volume(call, "name");

    if (filesystem && !volume_keys_exist(call->settings, filesystem))
        return call_refuse_as(call, REFUSAL_CONFLICT, "name",
                              "volume \"%s\" is not encrypted; \"lernas volume encrypt\" encrypts it",
                              call_text(call, "name"));
    if (rows_find(call_table(call, "conversions"), "filesystem", row_text(filesystem, "id")))
        return call_refuse_as(call, REFUSAL_BUSY, "name",
                              "volume \"%s\" is being encrypted; wait for that, or stop it",
                              call_text(call, "name"));

    const json_t *disks = filesystem ? disks_all_in_sight(call) : NULL;
    json_t *paths = json_array();

    rows_for_each (disk, disks)
        if (row_flag(disk, "encrypted"))
            json_array_append(paths, json_object_get(disk, "path"));
    json_object_set_new(call->arguments, "paths", paths);
    return disks;
}

static bool run_on_all(struct call *call, const char *verb)
{
    rows_for_each (path, json_object_get(call->arguments, "paths"))
        if (!encrypted_disks_run(call, verb, json_string_value(path),
                                 json_object_get(call->arguments, "keys")))
            return false;
    return true;
}

static bool forget_older_keys(struct call *call)
{
    return call_run(call, "DELETE FROM volume_keys WHERE filesystem = :id AND wrapped != :wrapped");
}

/* At each step the heads have a key of every disk. Once an old one may be gone, the new one is told. */
static bool change_key(struct call *call)
{
    if (!list_encrypted_disks(call))
        return false;
    recovery_key_make(call);
    json_array_insert(json_object_get(call->arguments, "keys"), 0, json_object_get(call->arguments, "key"));
    if (!call_change(call, volume_keys_add))
        return false;
    if (!run_on_all(call, "add-key"))
        return call_refuse_again(call, NULL, "the key is not changed, and the old one still holds: %s",
                                 call->refusal.reason);
    call->unrecorded = true;
    if (run_on_all(call, "keep-only") && call_change(call, forget_older_keys))
        return call_say(call, "volume \"%s\" has a new key, and the old one no longer opens its disks",
                        call_text(call, "name"));
    call_say(call,
             "volume \"%s\" has a new key, but the old one may still open some disks (%s); change it again",
             call_text(call, "name"), call->refusal.reason);
    return json_object_set_new(call->result, "failed", json_true()) == 0;
}

bool preview_volume_change_key(struct call *call)
{
    return list_encrypted_disks(call) &&
           preview_add(call, EFFECT_CUTS_OFF, 1, "whoever has the present recovery key of volume \"%s\"",
                       call_text(call, "name"));
}

bool handle_volume_change_key(struct call *call)
{
    return list_encrypted_disks(call) && encrypted_disks_claim(call, change_key) && recovery_key_tell(call);
}

/* ---- Recovering ---- */

json_t *volume_keys_offer(struct call *call, const json_t *patterns)
{
    json_t *keys = recovery_keys_read(call);
    json_t *offer =
        keys ? json_pack("{s:o, s:o?}", "keys", keys, "patterns", json_deep_copy(patterns)) : NULL;

    if (offer && encrypted_disks_possible(call, "recovery-key"))
        unlocker_offer(offer);
    else
        value_replace(&offer, NULL);
    return offer;
}

void volume_keys_withdraw(json_t *offer)
{
    if (offer)
        unlocker_withdraw(offer);
    json_decref(offer);
}

static void try_keys(struct call *call, const struct found_disk *disk, const json_t *keys, json_t *matches)
{
    json_t *id = config_keep(call->config, json_sprintf("%016lx", found_disk_volume(disk)));
    char *path = unlocked_disk(disk->path);

    if (path && rows_find(call_table(call, "filesystems"), "id", json_string_value(id)))
        rows_for_each (key, keys)
            if (encrypted_disks_run(call, "verify", path, config_keep(call->config, json_pack("[O]", key))))
                json_array_append_new(matches, json_pack("{s:O, s:O}", "id", id, "key", key));
    free(path);
}

/* Notes {id, key} for each disk that a key opens among the arguments, as "matches". */
static bool match_keys(struct call *call, const json_t *offer)
{
    json_t *matches = json_array();

    json_object_set_new(call->arguments, "matches", matches);
    manager_unlock();

    struct found_disks found = found_disks_scan(NULL);

    manager_lock();
    found_for_each (disk, &found)
        try_keys(call, disk, json_object_get(offer, "keys"), matches);
    found_disks_free(&found);
    return json_array_size(matches) ||
           call_refuse_as(call, REFUSAL_INVALID, "recovery-key",
                          "that recovery key opens no disk of this cluster's volumes that is in sight");
}

/* What the cluster before a recovery has wrapped is of no use. */
static bool keep_match(struct call *call, json_t *match)
{
    json_t *settings = config_keep(call->config, config_settings(call->config));
    json_t *known = config_keep(call->config, unlocker_keys_of(settings, row_text(match, "id")));

    json_object_update(call->arguments, match);
    if (list_has(known, row_text(match, "key")))
        return true;
    return volume_keys_add(call) && (json_array_size(known) || forget_older_keys(call));
}

static bool keep_matches(struct call *call)
{
    rows_for_each (match, json_object_get(call->arguments, "matches"))
        if (!keep_match(call, match))
            return false;
    return true;
}

bool volume_keys_adopt(struct call *call, const json_t *offer)
{
    call_refresh(call);
    return match_keys(call, offer) && call_change(call, keep_matches);
}

bool preview_volume_unlock(struct call *call)
{
    return config_keep(call->config, recovery_keys_read(call));
}

bool handle_volume_unlock(struct call *call)
{
    json_t *offer = volume_keys_offer(call, NULL);
    bool done = offer && volume_keys_adopt(call, offer) &&
                call_say(call, "the heads have the key, and unlock its volume by themselves from now on");

    volume_keys_withdraw(offer);
    return done;
}
