#include "appliance/config/volume_problems.h"

#include <stdlib.h>

/* Takes over `subject` and `sentence`. */
static void add(json_t *problems, json_t *subject, const char *level, json_t *sentence)
{
    json_array_append_new(
        problems, json_pack("{s:o, s:s, s:o}", "subject", subject, "level", level, "sentence", sentence));
}

/* As "disk 4 (/dev/sdc, serial 1A2B) of volume pool". */
static json_t *disk_subject(const json_t *filesystem, const json_t *disk)
{
    const char *path = row_text(disk, "path");
    const char *serial = row_text(disk, "serial");

    return json_sprintf("disk %ld%s%s%s%s%s of volume %s", row_number(disk, "number"), *path ? " (" : "",
                        path, *serial ? ", serial " : "", serial, *path ? ")" : "",
                        row_text(filesystem, "volume"));
}

static void add_failed_recalls(json_t *problems, const json_t *filesystem)
{
    const json_t *failures = json_object_get(filesystem, "failed_recalls");
    const json_t *first = json_array_get(failures, 0);

    if (first)
        add(problems, json_sprintf("the archive of filesystem %s", row_text(filesystem, "name")), "bad",
            json_sprintf("the file %s in share %s%s cannot be brought back from the archive: %s",
                         row_text(first, "path"), row_text(first, "share"),
                         json_array_size(failures) > 1 ? ", and more," : "", row_text(first, "cause")));
}

static void add_damage(json_t *problems, const json_t *filesystem)
{
    const char *volume = row_text(filesystem, "volume");
    const json_t *first = json_array_get(json_object_get(filesystem, "damaged_files"), 0);

    if (row_number(filesystem, "chunks_lost"))
        add(problems, json_sprintf("the reach of volume %s", volume), "bad",
            json_sprintf("some data of volume %s is on no working disk, and clients wait for it; bring a "
                         "failed disk back, or remove it and give its data up",
                         volume));
    if (first)
        add(problems, json_sprintf("the data of volume %s", volume), "bad",
            json_sprintf("the file %s in share %s%s cannot be read from any copy; restore what is damaged",
                         row_text(first, "path"), row_text(first, "share"),
                         row_number(filesystem, "damaged") > 1 ? ", and more," : ""));
}

static void add_path_problem(json_t *problems, const json_t *filesystem, const json_t *disk)
{
    bool unreachable = json_array_size(json_object_get(disk, "unreachable_for"));
    char *heads = value_text(json_object_get(disk, unreachable ? "unreachable_for" : "slow_for"));
    json_t *subject = disk_subject(filesystem, disk);

    if (*heads)
        add(problems, json_incref(subject), "warning",
            json_sprintf("%s is %s %s", json_string_value(subject),
                         unreachable ? "out of reach of" : "slow for", heads));
    json_decref(subject);
    free(heads);
}

json_t *volume_problems_of(const json_t *filesystem)
{
    const char *volume = row_text(filesystem, "volume");
    const json_t *disks = json_object_get(filesystem, "disks");
    json_t *problems = json_array();

    add_damage(problems, filesystem);
    add_failed_recalls(problems, filesystem);
    rows_for_each (disk, disks) {
        json_t *subject = disk_subject(filesystem, disk);

        if (row_is(disk, "state", "failed"))
            add(problems, json_incref(subject), "bad",
                json_sprintf("%s has failed; bring it back or replace it", json_string_value(subject)));
        json_decref(subject);
    }
    if (row_number(filesystem, "chunks_degraded"))
        add(problems, json_sprintf("the redundancy of volume %s", volume), "warning",
            json_sprintf("some data of volume %s has fewer copies than it should", volume));
    rows_for_each (disk, disks)
        if (!row_is(disk, "state", "failed"))
            add_path_problem(problems, filesystem, disk);
    return problems;
}
