#include "appliance/admin/disks.h"

#include <blkid/blkid.h>
#include <glob.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "appliance/admin/handlers.h"
#include "appliance/config/files.h"
#include "appliance/config/words.h"
#include "appliance/services/daemon.h"
#include "appliance/services/replica.h"
#include "appliance/services/reports.h"
#include "appliance/services/survey.h"
#include "appliance/services/turn.h"
#include "base/text.h"

/* A disk has many names. */
static bool same_disk(const char *a, const char *b)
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
        if (same_disk(row_text(disk, "path"), path))
            return true;
    return false;
}

/* A {path} for each disk that the cluster's patterns find. */
static json_t *find_disks(struct call *call)
{
    json_t *disks = config_keep(call->config, json_array());

    rows_for_each (pattern, json_object_get(call_table(call, "cluster"), "disk_patterns")) {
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

static json_t *heads_troubled(const json_t *filesystem, int64_t number, const char *trouble)
{
    json_t *names = json_array();

    rows_for_each (head, replica_table("heads"))
        rows_for_each (each, json_object_get(reports_of(head_of(head)), "disk_troubles"))
            if (row_is(each, "filesystem", row_text(filesystem, "name")) &&
                row_number(each, "number") == number && row_is(each, "trouble", trouble))
                json_array_append(names, json_object_get(head, "name"));
    return names;
}

static json_t *describe_member(const json_t *filesystem, const json_t *seen, json_t *shown)
{
    json_t *disk = seen ? json_deep_copy(seen) : json_pack("{s:n}", "path");

    if (shown)
        json_object_update(disk, shown);

    int64_t number = row_number(disk, "number");
    const char *path = row_text(disk, "path");

    json_object_update_new(disk, json_pack("{s:o, s:s, s:o, s:o}", "name",
                                           *path ? json_string(path) : json_sprintf("%ld", number), "volume",
                                           row_text(filesystem, "volume"), "slow_for",
                                           heads_troubled(filesystem, number, "slow"), "unreachable_for",
                                           heads_troubled(filesystem, number, "unreachable")));
    return disk;
}

json_t *disks_of(const json_t *filesystem, const json_t *shown)
{
    const json_t *seen = json_object_get(served(filesystem), "disks");
    const json_t *members = json_object_get(shown ? shown : survey_of(row_text(filesystem, "name")), "disks");
    json_t *disks = json_array();

    rows_for_each (member, members)
        json_array_append_new(
            disks, describe_member(filesystem, rows_find_number(seen, "number", row_number(member, "number")),
                                   member));
    rows_for_each (disk, members ? NULL : seen)
        json_array_append_new(disks, describe_member(filesystem, disk, NULL));
    return disks;
}

json_t *disks_find(const json_t *disks, const char *word)
{
    uint64_t number;

    if (number_parse(word, UINT32_MAX, &number))
        return rows_find_number(disks, "number", (int64_t)number);
    rows_for_each (disk, disks)
        if (*word && (row_is(disk, "path", word) || same_disk(row_text(disk, "path"), word)))
            return disk;
    return NULL;
}

bool disks_check_new(struct call *call, const char *path, const char *field)
{
    if (*path != '/' || strpbrk(path, ",*?[\\\n"))
        return call_refuse(call, field,
                           "\"%.255s\": a disk is named by an absolute path, without , * ? [ or \\", path);
    if (access(path, F_OK))
        return call_refuse(call, field, "this head has no disk %.255s", path);
    if (volume_with(call, path))
        return call_refuse(call, field, "%s is part of volume \"%s\"", path, volume_with(call, path));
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

static void probe_disk(json_t *disk)
{
    blkid_probe probe = blkid_new_probe_from_filename(row_text(disk, "path"));
    const char *holds = NULL;

    if (probe) {
        blkid_probe_enable_partitions(probe, true);
        if (blkid_do_fullprobe(probe) == 0 && blkid_probe_lookup_value(probe, "TYPE", &holds, NULL))
            blkid_probe_lookup_value(probe, "PTTYPE", &holds, NULL);
    }
    json_object_set_new(disk, "bytes", json_integer(probe ? blkid_probe_get_size(probe) : 0));
    json_object_set_new(disk, "holds", holds ? json_string(holds) : json_null());
    blkid_free_probe(probe);
}

/* A volume's disk is listed even if it is gone, so that it can be replaced. */
static void add_members(json_t *disks, const json_t *filesystem)
{
    json_t *members = disks_of(filesystem, NULL);

    rows_for_each (member, members) {
        json_t *disk = disks_find(disks, row_text(member, "path"));

        if (disk)
            json_object_update(disk, member);
        else
            json_array_append(disks, member);
    }
    json_decref(members);
}

bool handle_disk_list(struct call *call)
{
    json_t *disks = config_keep(call->config, json_array());
    json_t *found = find_disks(call);

    rows_for_each (disk, found)
        if (is_disk(row_text(disk, "path")))
            json_array_append(disks, disk);
    daemon_refresh();
    /* A volume's own disks are not probed: one of them may hang. */
    rows_for_each (disk, disks) {
        json_object_set_new(disk, "volume", json_null());
        json_object_set_new(disk, "holds", json_null());
        if (volume_with(call, row_text(disk, "path")))
            continue;
        turn_unlock();
        probe_disk(disk);
        turn_lock();
    }
    rows_for_each (filesystem, call_table(call, "filesystems"))
        add_members(disks, filesystem);
    return call_answer(call, json_incref(disks));
}
