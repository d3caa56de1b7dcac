#include "appliance/admin/volumes/encryption.h"

#include "appliance/admin/call/preview.h"
#include "appliance/admin/volumes/disks.h"
#include "appliance/admin/volumes/encrypted_disks.h"
#include "appliance/admin/volumes/handlers.h"
#include "appliance/admin/volumes/recovery_keys.h"
#include "appliance/admin/volumes/volume_keys.h"
#include "appliance/services/quorum/reports.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/storage/unlocker.h"

/* ---- Its state ---- */

static const json_t *conversion_of(const json_t *settings, const json_t *filesystem)
{
    return rows_find(json_object_get(settings, "conversions"), "filesystem", row_text(filesystem, "id"));
}

static struct head_id head_doing(const json_t *conversion)
{
    return (struct head_id){(uint32_t)row_number(conversion, "head")};
}

static json_t *state(const char *word, json_t *note, bool warns)
{
    return json_pack("{s:s, s:o?, s:b}", "encryption", word, "encryption_note", note, "warns", warns);
}

static json_t *conversion_state(const json_t *conversion, size_t plain_count)
{
    const json_t *report = reports_of(head_doing(conversion));
    const json_t *told =
        json_object_get(json_object_get(report, "conversions"), row_text(conversion, "filesystem"));

    if (!report)
        return state("encrypting",
                     json_string("the head that does it is away; start it, or remove it and encrypt again"),
                     true);
    return state("encrypting",
                 json_sprintf("%zu plain disk%s left%s%s", plain_count, plural((int64_t)plain_count),
                              told ? "; " : "", row_text(told, "note")),
                 row_flag(told, "stuck"));
}

static json_t *state_of(const json_t *filesystem)
{
    if (!volume_keys_exist(replica_settings(), filesystem))
        return state("none", NULL, false);

    const json_t *conversion = conversion_of(replica_settings(), filesystem);
    json_t *keys = unlocker_keys_of(replica_settings(), row_text(filesystem, "id"));
    json_t *disks = disks_of(filesystem);
    size_t key_count = json_array_size(keys);
    size_t plain_count = 0;

    rows_for_each (disk, disks)
        plain_count += row_flag(disk, "in_sight") && !row_flag(disk, "encrypted") ? 1 : 0;
    json_decref(disks);
    json_decref(keys);
    if (!key_count)
        return state("locked", json_string("give the heads its recovery key, with \"lernas volume unlock\""),
                     true);
    if (conversion)
        return conversion_state(conversion, plain_count);
    if (plain_count)
        return state("partial", json_string("some disks are plain; \"lernas volume encrypt\" goes on"), true);
    if (key_count > 1 && !rows_find(replica_table("header_claims"), "filesystem", row_text(filesystem, "id")))
        return state("encrypted", json_string("a change of its key did not finish; change it again"), true);
    return state("encrypted", NULL, false);
}

void encryption_describe(json_t *filesystem)
{
    json_t *found = state_of(filesystem);

    json_object_del(found, "warns");
    if (!*row_text(found, "encryption_note"))
        json_object_del(found, "encryption_note");
    json_object_update_new(filesystem, found);
}

json_t *encryption_warning(const json_t *filesystem)
{
    json_t *found = state_of(filesystem);
    json_t *sentence = row_flag(found, "warns")
                           ? json_sprintf("the encryption of volume %s needs you: %s",
                                          row_text(filesystem, "volume"), row_text(found, "encryption_note"))
                           : NULL;

    json_decref(found);
    return sentence;
}

/* ---- Beginning and stopping ---- */

/* Sets the argument "needless" if there is nothing to begin. */
static bool plan(struct call *call)
{
    const json_t *filesystem = disks_find_volume(call, "name");

    if (!filesystem || row_flag(call->arguments, "stop"))
        return filesystem;

    const json_t *conversion = conversion_of(call->settings, filesystem);

    if (conversion)
        return true;

    const json_t *disks = encrypted_disks_possible(call, NULL) ? disks_all_in_sight(call) : NULL;
    const json_t *plain = disks_first_plain(disks);

    json_object_set_new(call->arguments, "needless", json_boolean(!plain));
    if (!plain)
        return disks;

    json_t *removal = json_pack("{s:s, s:O}", "do", "disk-remove", "disk", json_object_get(plain, "number"));

    return call_request(call, row_text(filesystem, "name"), request_dry_run(removal)) ||
           call_refuse_again(call, NULL,
                             "each disk must leave the volume for a while, so it needs one to spare, which "
                             "you can remove again afterwards; %s",
                             call->refusal.reason);
}

static bool begin(struct call *call)
{
    const json_t *filesystem = disks_find_volume(call, "name");

    if (!filesystem)
        return false;
    json_object_set(call->arguments, "id", json_object_get(filesystem, "id"));
    json_object_set_new(call->arguments, "self", json_integer(replica_self().number));
    json_object_del(call->arguments, "new-recovery-key");
    if (!volume_keys_exist(call->settings, filesystem)) {
        recovery_key_make(call);
        if (!volume_keys_add(call))
            return false;
    }
    return call_run(call,
                    "INSERT INTO conversions (filesystem, head) VALUES (:id, :self) ON CONFLICT DO UPDATE"
                    "  SET stopping = FALSE, head = iif(head IN (SELECT id FROM heads), head, :self)");
}

static bool stop(struct call *call)
{
    return call_run(call, "UPDATE conversions SET stopping = TRUE"
                          "  WHERE filesystem = (SELECT id FROM filesystems WHERE volume = :name);"
                          "DELETE FROM conversions WHERE stopping AND head NOT IN (SELECT id FROM heads)");
}

bool preview_volume_encrypt(struct call *call)
{
    return plan(call) &&
           preview_add(
               call, EFFECT_CHANGES,
               !row_flag(call->arguments, "stop") && !row_flag(call->arguments, "needless"),
               "each disk of volume \"%s\" into an encrypted one, by moving its data away and wiping it",
               call_text(call, "name"));
}

bool handle_volume_encrypt(struct call *call)
{
    const char *name = call_text(call, "name");

    if (!plan(call))
        return false;
    if (row_flag(call->arguments, "stop"))
        return call_change(call, stop) &&
               call_say(call,
                        "the encryption of volume \"%s\" stops once the present disk is done, or is stuck",
                        name);
    if (row_flag(call->arguments, "needless"))
        return call_say_unchanged(call, "volume \"%s\" is encrypted already", name);
    return call_change(call, begin) &&
           call_say(call,
                    "volume \"%s\" is being encrypted, disk by disk; \"lernas volume list\" shows how far",
                    name) &&
           recovery_key_tell(call);
}
