/* Disks, and the volumes made of them. */
#include <blkid/blkid.h>
#include <glob.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "appliance/admin/call.h"
#include "appliance/admin/handlers.h"
#include "appliance/config/rules.h"
#include "appliance/services/daemon.h"
#include "appliance/services/turn.h"
#include "base/memory.h"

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

bool handle_disk_list(struct call *call)
{
    json_t *disks = find_disks(call);

    turn_unlock();
    rows_for_each (disk, disks)
        probe_disk(disk);
    turn_lock();
    rows_for_each (disk, disks)
        json_object_set_new(disk, "volume", json_pack("s?", volume_with(call, row_text(disk, "path"))));
    return call_answer(call, json_incref(disks));
}

bool handle_volume_list(struct call *call)
{
    json_t *volumes = config_rows(call->config,
                                  "SELECT volume AS name, name AS filesystem,"
                                  "  iif(copies > 1, 'mirror', 'stripe') AS layout, copies FROM filesystems",
                                  NULL);

    daemon_refresh();
    rows_for_each (volume, volumes) {
        const json_t *known = served(json_array_get(call_table(call, "filesystems"), volume_index));
        json_t *disks = json_array();

        rows_for_each (disk, json_object_get(known, "disks"))
            json_array_append(disks, json_object_get(disk, "path"));
        json_object_set_new(volume, "disks", disks);
        json_object_set_new(volume, "bytes_total", json_integer(row_number(known, "bytes_total")));
        json_object_set_new(volume, "bytes_free", json_integer(row_number(known, "bytes_free")));
    }
    return call_answer(call, json_incref(volumes));
}

/* All that can be refused is refused before a disk is written. */
static bool check_plan(struct call *call)
{
    json_t *row =
        json_pack("{s:s, s:s}", "volume", call_text(call, "name"), "name", call_text(call, "filesystem"));

    if (!rules_check_row(call->settings, "filesystems", config_keep(call->config, row), &call->refusal))
        return call_refuse(call, strcmp(call->refusal.field, "volume") == 0 ? "name" : "filesystem", "%s",
                           call->refusal.reason);
    rows_for_each (disk, json_object_get(call->arguments, "disks")) {
        const char *path = json_string_value(disk);

        if (*path != '/' || strpbrk(path, ",*?[\\\n"))
            return call_refuse(call, "disks",
                               "\"%.255s\": a disk is named by an absolute path, without , * ? [ or \\",
                               path);
        if (volume_with(call, path))
            return call_refuse(call, "disks", "%s is part of volume \"%s\"", path, volume_with(call, path));
    }
    return true;
}

static bool choose_copies(struct call *call)
{
    size_t disks = json_array_size(json_object_get(call->arguments, "disks"));
    bool stripe = call_has(call, "layout") ? row_is(call->arguments, "layout", "stripe")
                                           : disks == 1 && !call_has(call, "copies");

    if (stripe && call_has(call, "copies"))
        return call_refuse(call, "copies", "a stripe keeps one copy; leave out --copies, or make a mirror");
    if (!call_has(call, "copies"))
        json_object_set_new(call->arguments, "copies", json_integer(stripe ? 1 : 2));
    if (disks < (size_t)row_number(call->arguments, "copies"))
        return call_refuse(call, "disks", "this layout needs at least %ld disks",
                           row_number(call->arguments, "copies"));
    return true;
}

static bool format_disks(struct call *call)
{
    const json_t *given = json_object_get(call->arguments, "disks");
    const char **paths = memory_new(json_array_size(given) * sizeof *paths);
    struct lernas_volume_plan plan = {call_text(call, "name"), paths, (unsigned)json_array_size(given),
                                      (unsigned)row_number(call->arguments, "copies"),
                                      row_flag(call->arguments, "force")};
    char reason[LERNAS_REASON_MAX] = "";
    uint64_t id = 0;

    rows_for_each (disk, given)
        paths[disk_index] = json_string_value(disk);
    turn_unlock();

    int error = lernas_volume_create(call->session, &plan, &id, reason);

    turn_lock();
    free(paths);
    json_object_set_new(call->arguments, "id", json_sprintf("%016lx", id));
    return !error || call_refuse(call, "disks", "%s", *reason ? reason : strerror(-error));
}

/* A disk that no pattern finds becomes a pattern itself. */
static bool add_filesystem(struct call *call)
{
    json_t *patterns = json_deep_copy(json_object_get(call_table(call, "cluster"), "disk_patterns"));
    const json_t *found = find_disks(call);

    rows_for_each (disk, json_object_get(call->arguments, "disks"))
        if (!has_disk(found, json_string_value(disk)))
            json_array_append(patterns, disk);
    json_object_set_new(call->arguments, "patterns", patterns);
    return call_run(
        call, "UPDATE cluster SET disk_patterns = :patterns;"
              "INSERT INTO filesystems (name, id, volume, copies) VALUES (:filesystem, :id, :name, :copies)");
}

bool handle_volume_create(struct call *call)
{
    const char *name = call_text(call, "name");

    if (!call_connect(call))
        return false;
    daemon_refresh();
    call_refresh(call);
    if (!call_has(call, "filesystem"))
        json_object_set_new(call->arguments, "filesystem",
                            json_string(json_array_size(call_table(call, "filesystems")) ? name : "main"));
    return check_plan(call) && choose_copies(call) && format_disks(call) &&
           call_change(call, add_filesystem) &&
           call_say(call, "volume \"%s\" is made, with filesystem \"%s\"", name,
                    call_text(call, "filesystem"));
}
