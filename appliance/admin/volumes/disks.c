#include "appliance/admin/volumes/disks.h"

#include <blkid/blkid.h>
#include <glob.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "appliance/admin/volumes/handlers.h"
#include "appliance/config/files.h"
#include "appliance/config/text.h"
#include "appliance/config/unlocked.h"
#include "appliance/services/quorum/reports.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/storage/daemon.h"
#include "appliance/services/storage/disk_names.h"
#include "appliance/services/storage/found_disks.h"
#include "appliance/services/storage/volume_status.h"
#include "appliance/services/supervision/event_loop.h"
#include "base/text.h"

bool disks_same(const char *a, const char *b)
{
    struct stat one;
    struct stat other;

    if (stat(a, &one) || stat(b, &other))
        return false;
    if (S_ISBLK(one.st_mode) && S_ISBLK(other.st_mode))
        return one.st_rdev == other.st_rdev;
    return one.st_dev == other.st_dev && one.st_ino == other.st_ino;
}

static bool has_disk(const json_t *disks, const char *path)
{
    rows_for_each (disk, disks)
        if (disks_same(row_text(disk, "path"), path))
            return true;
    return false;
}

const json_t *disks_patterns(const struct call *call)
{
    json_t *given = json_object_get(call->arguments, "disk-patterns");

    return given ? given : json_object_get(call_table(call, "cluster"), "disk_patterns");
}

/* A {path} for each disk that the patterns find. */
static json_t *find_disks(struct call *call)
{
    json_t *disks = config_keep(call->config, json_array());

    rows_for_each (pattern, disks_patterns(call)) {
        glob_t found;

        if (glob(json_string_value(pattern), 0, NULL, &found))
            continue;
        for (size_t i = 0; i < found.gl_pathc; i++)
            if (!has_disk(disks, found.gl_pathv[i]))
                json_array_append_new(disks, json_pack("{s:s}", "path", found.gl_pathv[i]));
        globfree(&found);
    }
    return disks;
}

static json_t *served(const json_t *filesystem)
{
    return rows_find(json_object_get(daemon_status(), "filesystems"), "name", row_text(filesystem, "name"));
}

static const char *volume_with(const struct call *call, const char *path)
{
    rows_for_each (filesystem, call_table(call, "filesystems"))
        if (has_disk(json_object_get(served(filesystem), "disks"), path))
            return row_text(filesystem, "volume");
    return NULL;
}

static json_t *heads_with_problem(const json_t *filesystem, int64_t number, const char *problem)
{
    json_t *names = json_array();

    rows_for_each (head, replica_table("heads"))
        rows_for_each (each, json_object_get(reports_of(head_of(head)), "disk_troubles"))
            if (row_is(each, "filesystem", row_text(filesystem, "name")) &&
                row_number(each, "number") == number && row_is(each, "trouble", problem))
                json_array_append(names, json_object_get(head, "name"));
    return names;
}

static json_t *describe_member(const json_t *filesystem, const json_t *seen, json_t *shown)
{
    json_t *disk = seen ? json_deep_copy(seen) : json_pack("{s:n}", "path");

    if (shown)
        json_object_update(disk, shown);

    int64_t number = row_number(disk, "number");
    const json_t *known = disk_names_of(filesystem, number);

    json_object_set_new(disk, "in_sight", json_boolean(*row_text(disk, "path")));
    json_object_set_new(disk, "serial", json_pack("O?", json_object_get(known, "serial")));
    if (!row_flag(disk, "in_sight") && known)
        json_object_set(disk, "path", json_object_get(known, "path"));

    const char *path = row_text(disk, "path");

    json_object_update_new(disk, json_pack("{s:o, s:s, s:o, s:o}", "name",
                                           *path ? json_string(path) : json_sprintf("%ld", number), "volume",
                                           row_text(filesystem, "volume"), "slow_for",
                                           heads_with_problem(filesystem, number, "slow"), "unreachable_for",
                                           heads_with_problem(filesystem, number, "unreachable")));
    return disk;
}

json_t *disks_of(const json_t *filesystem)
{
    const json_t *seen = json_object_get(served(filesystem), "disks");
    const json_t *members = json_object_get(volume_status_of(row_text(filesystem, "name")), "disks");
    json_t *disks = json_array();

    rows_for_each (disk, seen)
        json_array_append_new(
            disks, describe_member(filesystem, disk,
                                   rows_find_number(members, "number", row_number(disk, "number"))));
    rows_for_each (member, json_array_size(seen) ? NULL : members)
        json_array_append_new(disks, describe_member(filesystem, NULL, member));
    return disks;
}

json_t *disks_find(const json_t *disks, const char *word)
{
    uint64_t number;

    if (number_parse(word, UINT32_MAX, &number))
        return rows_find_number(disks, "number", (int64_t)number);
    rows_for_each (disk, disks)
        if (*word && (row_is(disk, "path", word) || disks_same(row_text(disk, "path"), word)))
            return disk;
    return NULL;
}

static bool is_being_encrypted(const struct call *call, const char *path)
{
    rows_for_each (conversion, call_table(call, "conversions"))
        if (disks_same(row_text(conversion, "disk"), path))
            return true;
    return false;
}

bool disks_check_new(struct call *call, const char *path, const char *field)
{
    if (*path != '/' || strpbrk(path, ",*?[\\\n"))
        return call_refuse_as(call, REFUSAL_INVALID, field,
                              "\"%.255s\": a disk is named by an absolute path, without , * ? [ or \\", path);
    if (access(path, F_OK))
        return call_refuse_as(call, REFUSAL_NOT_FOUND, field, "this head has no disk %.255s", path);
    if (volume_with(call, path))
        return call_refuse_as(call, REFUSAL_CONFLICT, field, "%s is part of volume \"%s\"", path,
                              volume_with(call, path));
    if (is_being_encrypted(call, path))
        return call_refuse_as(call, REFUSAL_CONFLICT, field,
                              "%s is being wiped and encrypted, and returns to its volume by itself", path);
    return true;
}

bool disks_is_known(struct call *call, const char *path)
{
    return has_disk(find_disks(call), path);
}

/* A disk that no pattern finds becomes a pattern itself. */
bool disks_make_known(struct call *call, const json_t *paths)
{
    json_t *patterns = json_deep_copy(json_object_get(call_table(call, "cluster"), "disk_patterns"));

    rows_for_each (path, paths)
        if (!disks_is_known(call, json_string_value(path)))
            json_array_append(patterns, path);
    json_object_set_new(call->arguments, "patterns", patterns);
    return call_run(call, "UPDATE cluster SET disk_patterns = :patterns");
}

/* Whether one of the block device's attributes that match `pattern` starts so. */
static bool attribute_begins(dev_t device, const char *pattern, const char *start)
{
    char *paths = text_format("/sys/dev/block/%u:%u/%s", major(device), minor(device), pattern);
    glob_t found = {0};
    bool matched = false;

    (void)glob(paths, 0, NULL, &found);
    for (size_t i = 0; i < found.gl_pathc && !matched; i++) {
        char *text = file_read(found.gl_pathv[i], NULL);

        matched = text && begins(text, start);
        free(text);
    }
    globfree(&found);
    free(paths);
    return matched;
}

/* An empty or optical drive (SCSI type 5) is no disk, nor is one of the paths beneath a multipath disk. */
static bool is_disk(const char *path)
{
    struct stat status;

    return stat(path, &status) || !S_ISBLK(status.st_mode) ||
           !(attribute_begins(status.st_rdev, "size", "0") ||
             attribute_begins(status.st_rdev, "device/type", "5\n") ||
             attribute_begins(status.st_rdev, "holders/*/dm/uuid", "mpath-"));
}

static bool probe_label(json_t *disk)
{
    char *device = unlocked_device(row_text(disk, "path"));
    struct found_disk found = {0};
    bool labelled = found_disk_read(device, &found);

    free(device);
    if (!labelled)
        return false;

    const struct copy_header *header = found_disk_header(&found);

    json_object_update_new(disk, json_pack("{s:s, s:s, s:s?, s:o}", "holds", "a lernas volume", "volume",
                                           found.label.name, "cluster", header ? header->cluster_name : NULL,
                                           "volume_id", json_sprintf("%016lx", found_disk_volume(&found))));
    return true;
}

/* An unlocked disk holds what its label says, or nothing. */
static const char *look_past_header(const json_t *disk, blkid_probe probe, const char *holds)
{
    const char *subsystem = NULL;

    if (!holds || blkid_probe_lookup_value(probe, "SUBSYSTEM", &subsystem, NULL) ||
        strcmp(subsystem, LUKS_SUBSYSTEM) != 0)
        return holds;
    return unlocked_has(row_text(disk, "path")) ? NULL : LOCKED_VOLUME;
}

static void probe_disk(json_t *disk)
{
    blkid_probe probe = blkid_new_probe_from_filename(row_text(disk, "path"));
    const char *holds = NULL;
    int result = -1;

    if (probe) {
        blkid_probe_enable_partitions(probe, true);
        if ((result = blkid_do_fullprobe(probe)) == 0 &&
            blkid_probe_lookup_value(probe, "TYPE", &holds, NULL))
            blkid_probe_lookup_value(probe, "PTTYPE", &holds, NULL);
        holds = look_past_header(disk, probe, holds);
    }
    json_object_set_new(disk, "bytes", json_integer(probe ? blkid_probe_get_size(probe) : 0));
    json_object_set_new(disk, "holds", holds ? json_string(holds) : json_null());
    if (!probe_label(disk) && result < 0)
        json_object_set_new(disk, "problem", json_string("it cannot be read"));
    blkid_free_probe(probe);
}

/* The name of a disk that is gone may have passed to a new one. */
static bool is_member(const json_t *disk, const json_t *member, const json_t *filesystem)
{
    return disk && (row_flag(member, "in_sight") || *row_text(disk, "problem") ||
                    row_is(disk, "volume_id", row_text(filesystem, "id")));
}

/* A volume's disk is listed even if it is gone, so that it can be replaced. */
static void add_members(json_t *disks, const json_t *filesystem)
{
    json_t *members = disks_of(filesystem);

    rows_for_each (member, members) {
        json_t *disk = disks_find(disks, row_text(member, "path"));

        json_object_set(member, "cluster", json_object_get(replica_table("cluster"), "name"));
        json_object_set_new(member, "holds", json_null());
        if (is_member(disk, member, filesystem))
            json_object_update(disk, member);
        else
            json_array_append(disks, member);
    }
    json_decref(members);
}

/* One that was taken out of a volume of this cluster is free again. That cannot be told while the volume
 * is not served. */
static void explain_stranger(const struct call *call, json_t *disk)
{
    if (!*row_text(disk, "volume_id") || json_object_get(disk, "number"))
        return;

    const json_t *filesystem = rows_find(call_table(call, "filesystems"), "id", row_text(disk, "volume_id"));

    if (filesystem && json_array_size(json_object_get(served(filesystem), "disks")))
        json_object_update_new(disk, json_pack("{s:n, s:n}", "volume", "cluster"));
    else if (filesystem)
        json_object_update_new(disk, json_pack("{s:s, s:n}", "state", "unknown", "holds"));
    else if (*row_text(disk, "cluster"))
        json_object_set_new(
            disk, "problem",
            json_string("its cluster is not this one; \"lernas cluster recover\" brings a lost one back"));
}

json_t *disks_list(struct call *call)
{
    json_t *disks = config_keep(call->config, json_array());
    json_t *found = find_disks(call);

    rows_for_each (disk, found)
        if (is_disk(row_text(disk, "path")))
            json_array_append(disks, disk);
    daemon_refresh();
    /* A volume's own disks are not probed: one of them may hang. */
    rows_for_each (disk, disks) {
        json_object_update_new(disk, json_pack("{s:n, s:n, s:n}", "volume", "holds", "cluster"));
        if (volume_with(call, row_text(disk, "path")))
            continue;
        manager_unlock();
        probe_disk(disk);
        manager_lock();
        if (is_being_encrypted(call, row_text(disk, "path")))
            json_object_set_new(disk, "holds", json_string("a volume's place, while it is encrypted"));
    }
    rows_for_each (filesystem, call_table(call, "filesystems"))
        add_members(disks, filesystem);
    rows_for_each (disk, disks)
        explain_stranger(call, disk);
    return disks;
}

bool handle_disk_list(struct call *call)
{
    return call_answer(call, json_incref(disks_list(call)));
}

json_t *disks_probe(const char *path)
{
    json_t *disk = json_pack("{s:s}", "path", path);

    manager_unlock();
    probe_disk(disk);
    manager_lock();
    return disk;
}

bool disks_still_in_use(struct call *call, const json_t *filesystem, const char *path)
{
    return !json_array_size(json_object_get(served(filesystem), "disks")) ||
           disks_find(config_keep(call->config, disks_of(filesystem)), path);
}

const json_t *disks_find_volume(struct call *call, const char *parameter)
{
    const json_t *filesystem =
        rows_find(call_table(call, "filesystems"), "volume", call_text(call, parameter));

    if (!filesystem)
        refusal_fill_as(REFUSAL_NOT_FOUND, &call->refusal, parameter, "there is no volume \"%.255s\"",
                        call_text(call, parameter));
    return filesystem;
}

json_t *disks_ask_volume(struct call *call, const char *parameter, json_t *request)
{
    const json_t *filesystem = disks_find_volume(call, parameter);

    config_keep(call->config, request);
    return filesystem ? call_request(call, row_text(filesystem, "name"), json_incref(request)) : NULL;
}

const json_t *disks_of_volume(struct call *call, const char *parameter)
{
    return json_object_get(disks_ask_volume(call, parameter, json_pack("{s:s}", "do", "volume-show")),
                           "disks");
}

json_t *disks_all_in_sight(struct call *call)
{
    json_t *disks = (json_t *)disks_of_volume(call, "name");

    if (!disks)
        return NULL;
    daemon_refresh();

    const json_t *seen = json_object_get(served(disks_find_volume(call, "name")), "disks");

    rows_for_each (disk, disks) {
        json_object_update_missing(disk, rows_find_number(seen, "number", row_number(disk, "number")));
        if (*row_text(disk, "path") && !row_is(disk, "state", "failed"))
            continue;
        refusal_fill_as(
            REFUSAL_UNAVAILABLE, &call->refusal, NULL,
            "disk %ld of volume \"%s\" has failed, or is out of sight; bring it back, or replace it",
            row_number(disk, "number"), call_text(call, "name"));
        return NULL;
    }
    return disks;
}

const json_t *disks_first_plain(const json_t *disks)
{
    rows_for_each (disk, disks)
        if (!row_flag(disk, "encrypted"))
            return disk;
    return NULL;
}
