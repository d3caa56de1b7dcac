/* What the cluster is doing, as this head sees it. */
#include "appliance/admin/call/call.h"
#include "appliance/admin/handlers.h"
#include "appliance/admin/volumes/disks.h"
#include "appliance/services/addresses/addresses.h"
#include "appliance/services/quorum/quorum.h"
#include "appliance/services/quorum/reports.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/storage/daemon.h"
#include "appliance/services/storage/requests.h"
#include "appliance/services/storage/volume_status.h"

static void copy_field(json_t *to, const json_t *from, const char *field, json_t *fallback)
{
    json_t *value = json_object_get(from, field);

    json_object_set(to, field, value ? value : fallback);
    json_decref(fallback);
}

static json_t *describe_head(json_t *row)
{
    enum member_state state = quorum_state(head_of(row));
    bool self = head_id_equal(head_of(row), replica_self());
    const json_t *report = self || quorum_has(head_of(row)) ? reports_of(head_of(row)) : NULL;
    const char *refusal = quorum_refusal_of(head_of(row));
    json_t *head = json_copy(row);

    /* To an administrator, a head is not stable until it can serve what there is to serve. */
    if (state == MEMBER_STABLE && !row_flag(report, "ready") && json_array_size(replica_table("filesystems")))
        state = MEMBER_NASCENT;
    json_object_set_new(head, "state", json_string(member_state_name(state)));
    json_object_set_new(head, "refusal", refusal ? json_string(refusal) : json_null());
    copy_field(head, rows_find_number(json_object_get(daemon_status(), "heads"), "id", head_of(row).number),
               "slow", json_false());
    copy_field(head, report, "ready", json_false());
    copy_field(head, report, "smb", json_false());
    copy_field(head, report, "boot_disk_filling", json_false());
    copy_field(head, report, "mended", json_array());
    copy_field(head, report, "generation", json_null());
    copy_field(head, report, "services", json_object());
    copy_field(head, report, "guards", json_object());
    copy_field(head, report, "levels", json_object());
    copy_field(head, report, "counters", json_object());
    return head;
}

static json_t *describe_address(json_t *row)
{
    struct head_id server = address_server(row_text(row, "address"));

    return json_pack("{s:s, s:O?, s:s, s:b}", "address", row_text(row, "address"), "head",
                     json_object_get(replica_head(server), "name"), "home", row_text(row, "home"), "smb",
                     server.number && row_flag(reports_of(server), "smb"));
}

/* The worst that can be said of a volume. */
static const char *volume_state(const json_t *status)
{
    if (!status)
        return "unknown";
    if (row_number(status, "chunks_lost") || row_number(status, "damaged"))
        return "damaged";
    if (!row_flag(status, "whole") || rows_find(json_object_get(status, "disks"), "state", "failed"))
        return "degraded";
    return "good";
}

static void add_volume_status(json_t *filesystem)
{
    json_t *status = volume_status_of(row_text(filesystem, "name"));
    json_t *jobs = json_array();

    rows_for_each (job, json_object_get(status, "jobs"))
        json_array_append_new(jobs, job_describe(job, row_text(filesystem, "name")));
    if (status)
        json_object_update(filesystem, status);
    json_object_set_new(filesystem, "jobs", jobs);
    json_object_set_new(filesystem, "disks", disks_of(filesystem));
    json_object_set_new(
        filesystem, "state",
        json_string(row_flag(filesystem, "waiting_for_disks") ? "waiting" : volume_state(status)));
}

static json_t *describe_filesystem(json_t *row)
{
    json_t *known = rows_find(json_object_get(daemon_status(), "filesystems"), "name", row_text(row, "name"));
    json_t *filesystem = json_copy(row);

    if (known)
        json_object_update_missing(filesystem, known);
    copy_field(filesystem, known, "metadata_server", json_null());
    copy_field(filesystem, known, "serving", json_false());
    copy_field(filesystem, known, "problem",
               known ? json_null() : json_string("lernasd does not serve it here"));
    add_volume_status(filesystem);
    return filesystem;
}

static json_t *describe_volume(json_t *row)
{
    json_t *volume = describe_filesystem(row);
    json_t *disks = json_array();

    rows_for_each (disk, json_object_get(volume, "disks"))
        json_array_append(disks, json_object_get(disk, "name"));
    json_object_update_new(volume, json_pack("{s:s, s:s, s:o}", "name", row_text(row, "volume"), "filesystem",
                                             row_text(row, "name"), "disks", disks));
    copy_field(volume, volume, "layout", json_null());
    json_object_set_new(volume, "next_scrub",
                        row_number(row, "scrub_every")
                            ? json_integer(row_number(row, "scrubbed") + row_number(row, "scrub_every"))
                            : json_null());
    request_format_time(volume, "next_scrub");
    return volume;
}

static json_t *describe_all(const char *table, json_t *(*describe)(json_t *row))
{
    json_t *all = json_array();

    rows_for_each (row, replica_table(table))
        json_array_append_new(all, describe(row));
    return all;
}

bool handle_head_list(struct call *call)
{
    return call_answer(call, describe_all("heads", describe_head));
}

bool handle_address_list(struct call *call)
{
    return call_answer(call, describe_all("addresses", describe_address));
}

bool handle_fs_list(struct call *call)
{
    daemon_refresh();
    return call_answer(call, status_of_filesystems());
}

bool handle_volume_list(struct call *call)
{
    daemon_refresh();
    return call_answer(call, describe_all("filesystems", describe_volume));
}

json_t *status_of_filesystems(void)
{
    return describe_all("filesystems", describe_filesystem);
}

bool handle_status(struct call *call)
{
    json_t *lost = lost_volumes();
    json_t *hint = json_array_size(lost) ? lost_volumes_hint() : NULL;

    daemon_refresh();

    json_t *status =
        json_pack("{s:s?, s:O?, s:b, s:s?, s:I}", "cluster",
                  replica_self().number ? row_text(replica_table("cluster"), "name") : NULL, "head",
                  json_object_get(replica_head(replica_self()), "name"), "quorate", quorum_held(), "problem",
                  quorum_held() ? NULL : quorum_obstacle(), "generation", replica_generation());

    copy_field(status, replica_table("cluster"), "trace", json_false());
    json_object_set_new(status, "heads", describe_all("heads", describe_head));
    json_object_set_new(status, "addresses", describe_all("addresses", describe_address));
    json_object_set_new(status, "filesystems", status_of_filesystems());
    json_object_set_new(status, "lost_volumes", lost);
    json_object_set_new(status, "warnings", warnings_of_cluster());
    if (hint)
        json_array_append_new(
            json_object_get(status, "warnings"),
            json_pack("{s:s, s:s, s:o}", "subject", "the lost volumes", "level", "bad", "sentence", hint));
    copy_field(status, daemon_status(), "counters", json_object());
    return call_answer(call, status);
}
