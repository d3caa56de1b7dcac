#include "appliance/admin/volumes/overview.h"

#include "appliance/admin/volumes/disks.h"
#include "appliance/admin/volumes/encryption.h"
#include "appliance/admin/volumes/features.h"
#include "appliance/admin/volumes/handlers.h"
#include "appliance/services/quorum/reports.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/storage/daemon.h"
#include "appliance/services/storage/requests.h"
#include "appliance/services/storage/volume_status.h"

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

/* Only the earlier release does not tell the format, and it serves no other than 1. */
static void add_format(json_t *filesystem)
{
    const char *name = row_text(filesystem, "name");
    const json_t *status = volume_status_of(name);

    row_copy_field(filesystem, status, "format", status ? json_integer(1) : json_null());
    if (row_number(filesystem, "format") == 1)
        json_object_set_new(filesystem, "note", features_conversion_advice(name));
}

/* Takes `counter` from the head that has `role`, so that every head gives the same answer. */
static void add_role_counter(json_t *filesystem, const char *role, const char *counter)
{
    const json_t *head = rows_find(replica_table("heads"), "name", row_text(filesystem, role));
    const json_t *counters = head ? json_object_get(reports_of(head_of(head)), "role_counters") : NULL;

    row_copy_field(filesystem, json_object_get(counters, row_text(filesystem, "name")), counter,
                   json_integer(0));
}

static json_t *describe_filesystem(json_t *row)
{
    json_t *known = rows_find(json_object_get(daemon_status(), "filesystems"), "name", row_text(row, "name"));
    json_t *filesystem = json_copy(row);

    if (known)
        json_object_update_missing(filesystem, known);
    row_copy_field(filesystem, known, "metadata_server", json_null());
    row_copy_field(filesystem, known, "shadow_server", json_null());
    row_copy_field(filesystem, known, "serving", json_false());
    row_copy_field(filesystem, known, "problem",
                   known ? json_null() : json_string("lernasd does not serve it here"));
    add_volume_status(filesystem);
    add_format(filesystem);
    encryption_describe(filesystem);
    add_role_counter(filesystem, "metadata_server", "reads_under_lock");
    add_role_counter(filesystem, "shadow_server", "shadow_nodes");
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
    row_copy_field(volume, volume, "layout", json_null());
    json_object_set_new(volume, "next_scrub",
                        row_number(row, "scrub_every")
                            ? json_integer(row_number(row, "scrubbed") + row_number(row, "scrub_every"))
                            : json_null());
    request_format_time(volume, "next_scrub");
    return volume;
}

json_t *overview_of_filesystems(void)
{
    return rows_map(replica_table("filesystems"), describe_filesystem);
}

bool handle_fs_list(struct call *call)
{
    daemon_refresh();
    return call_answer(call, overview_of_filesystems());
}

bool handle_volume_list(struct call *call)
{
    daemon_refresh();
    return call_answer(call, rows_map(replica_table("filesystems"), describe_volume));
}
