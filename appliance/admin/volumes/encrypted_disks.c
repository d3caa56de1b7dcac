#include "appliance/admin/volumes/encrypted_disks.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "appliance/admin/volumes/disks.h"
#include "appliance/config/files.h"
#include "appliance/config/text.h"
#include "appliance/config/unlocked.h"
#include "appliance/services/quorum/quorum.h"
#include "appliance/services/quorum/reports.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/storage/unlocker.h"
#include "appliance/services/supervision/event_loop.h"
#include "appliance/services/supervision/machine.h"
#include "appliance/services/supervision/process.h"
#include "appliance/services/supervision/timer.h"
#include "membership/release.h"

/* For the other heads to find a new header. */
#define UNLOCKING_TIME (20 * SECOND)
#define RETRY_PERIOD SECOND

static const char RELEASE[] = "DELETE FROM header_claims WHERE head = :claimant";

static bool claiming;

static bool run_tool(struct call *call, const char *verb, const char *path, const char *key_file)
{
    char *program = installed_path("bin/lernas-crypt");
    json_t *lines = machine_run_command(COMMAND(program, verb, path, key_file), &call->refusal);

    free(program);
    return config_keep(call->config, lines);
}

bool encrypted_disks_possible(struct call *call, const char *field)
{
    rows_for_each (head, call_table(call, "heads"))
        if (reports_lack_level(head_of(head), LEVEL_FORMAT_2))
            return call_refuse_as(call, REFUSAL_UNSUPPORTED, field,
                                  "%s runs a release that knows no encryption; update every head first",
                                  row_text(head, "name"));
    return run_tool(call, "check", NULL, NULL) ||
           call_refuse_as(call, REFUSAL_UNSUPPORTED, field, "%s", call->refusal.reason);
}

bool encrypted_disks_run(struct call *call, const char *verb, const char *path, const json_t *keys)
{
    static unsigned count;

    if (!keys)
        return run_tool(call, verb, path, NULL);

    char *file = text_format(RUN_DIRECTORY "/keys-%u", count++);
    char *text = json_dumps(keys, 0);
    int written = file_update(file, text, 0600);
    bool done = written < 0 ? call_refuse_as(call, REFUSAL_FAILED, NULL, "%s: %s", file, strerror(-written))
                            : run_tool(call, verb, path, file);

    unlink(file);
    free(text);
    free(file);
    return done;
}

/* ---- The claim ---- */

static bool take_claim(struct call *call)
{
    const json_t *filesystem = disks_find_volume(call, "name");
    const json_t *claim =
        rows_find(call_table(call, "header_claims"), "filesystem", row_text(filesystem, "id"));
    struct head_id holder = {(uint32_t)row_number(claim, "head")};

    if (!filesystem)
        return false;
    if (claim && !head_id_equal(holder, replica_self()) && quorum_has(holder))
        return call_refuse_as(call, REFUSAL_BUSY, NULL,
                              "%s is changing the disks or the key of volume \"%s\"; try again",
                              row_text(replica_head(holder), "name"), call_text(call, "name"));
    json_object_set(call->arguments, "id", json_object_get(filesystem, "id"));
    json_object_set_new(call->arguments, "keys", unlocker_keys_of(call->settings, call_text(call, "id")));
    if (!json_array_size(json_object_get(call->arguments, "keys")))
        return call_refuse_as(call, REFUSAL_CONFLICT, "name",
                              "the heads have no key of volume \"%s\"; give them its recovery key, with "
                              "\"lernas volume unlock\"",
                              call_text(call, "name"));
    return call_run(call, "INSERT OR REPLACE INTO header_claims VALUES (:id, :claimant)");
}

static bool release_claim(struct call *call)
{
    return call_run(call, RELEASE);
}

static bool change_unrecorded(struct call *call, bool (*edit)(struct call *call))
{
    bool unrecorded = call->unrecorded;

    call->unrecorded = true;

    bool changed = call_change(call, edit);

    call->unrecorded = unrecorded;
    return changed;
}

bool encrypted_disks_claim(struct call *call, bool (*work)(struct call *call))
{
    if (claiming)
        return call_refuse_as(call, REFUSAL_BUSY, NULL,
                              "this head is changing the disks or the key of a volume; try again");
    claiming = true;
    json_object_set_new(call->arguments, "claimant", json_integer(replica_self().number));

    bool done = change_unrecorded(call, take_claim) && work(call);
    struct refusal refusal = call->refusal;

    change_unrecorded(call, release_claim);
    call->refusal = refusal;
    claiming = false;
    return done;
}

void encrypted_disks_drop_stale_claims(void)
{
    if (claiming || !rows_find_number(replica_table("header_claims"), "head", replica_self().number))
        return;

    json_t *values = json_pack("{s:i}", "claimant", replica_self().number);

    replica_amend(RELEASE, values, NULL);
    json_decref(values);
}

/* ---- New disks ---- */

bool encrypted_disks_release(struct call *call, const char *path)
{
    if (!unlocked_has(path))
        return true;
    if (!encrypted_disks_run(call, "erase", path, NULL))
        return false;
    return unlocker_await(path, false) ||
           call_refuse_as(call, REFUSAL_BUSY, NULL, "disk %s is still unlocked; try again", path);
}

bool encrypted_disks_format(struct call *call, const char *path, const json_t *keys)
{
    if (!encrypted_disks_release(call, path) || !encrypted_disks_run(call, "format", path, keys))
        return false;
    return unlocker_await(path, true) ||
           call_refuse_as(call, REFUSAL_FAILED, NULL,
                          "disk %s is encrypted, but cannot be unlocked; the log of \"unlocker\" says why",
                          path);
}

json_t *encrypted_disks_add(struct call *call, const json_t *request)
{
    uint64_t deadline = monotonic_now() + UNLOCKING_TIME;
    json_t *own = config_keep(call->config, json_deep_copy(request));
    char *link = unlocked_link(row_text(request, "path"));
    json_t *answer = NULL;

    /* What it seems to hold is noise. */
    json_object_update_new(own, json_pack("{s:s, s:b}", "path", link, "force", true));
    free(link);
    while (!(answer = disks_ask_volume(call, "name", json_incref(own))) && call->error == -ENODEV &&
           monotonic_now() < deadline) {
        for (uint64_t retry_at = monotonic_now() + RETRY_PERIOD; event_loop_await(retry_at);)
            continue;
    }
    return answer;
}
