/* "lernas metrics": the status in Prometheus's text format, and then the other metrics. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "appliance/admin/audit/bursts.h"
#include "appliance/admin/events/metrics_text.h"
#include "appliance/admin/sites/replica_status.h"
#include "appliance/admin/status/handlers.h"
#include "appliance/admin/status/metrics_activity.h"
#include "appliance/admin/status/metrics_survey.h"
#include "appliance/config/text.h"
#include "appliance/services/storage/daemon.h"
#include "base/macros.h"

#define IN_MICROSECONDS "_microseconds"

/* One value for each row of a list in the status: its `field`, or whether that field is `equals`. */
static const struct gauge {
    const char *name;
    const char *list;
    const char *label;
    const char *key;
    const char *field;
    const char *equals;
    const char *help;
} gauges[] = {
    {"head_up", "heads", "head", "name", "state", "stable", "Whether the head is a working member"},
    {"head_drained", "heads", "head", "name", "drained", NULL, "Whether the head is drained"},
    {"head_smb_up", "heads", "head", "name", "smb", NULL, "Whether the head serves SMB"},
    {"address_served", "addresses", "address", "address", "head", NULL, "Whether a head serves the address"},
    {"filesystem_serving", "filesystems", "filesystem", "name", "serving", NULL, "Whether it is served here"},
    {"filesystem_size_bytes", "filesystems", "filesystem", "name", "bytes_total", NULL, "Its size"},
    {"filesystem_free_bytes", "filesystems", "filesystem", "name", "bytes_free", NULL, "Its free space"},
    {"filesystem_format", "filesystems", "filesystem", "name", "format", NULL,
     "Its on-disk format, or 0 if that is not known"},
    {"filesystem_shadowed", "filesystems", "filesystem", "name", "shadow_server", NULL,
     "Whether it has a shadow server"},
    {"filesystem_shadow_nodes", "filesystems", "filesystem", "name", "shadow_nodes", NULL,
     "Tree nodes that its shadow server has cached"},
    {"volume_good", "filesystems", "volume", "volume", "state", "good",
     "Whether all of its disks and copies are good"},
    {"volume_degraded_chunks", "filesystems", "volume", "volume", "chunks_degraded", NULL,
     "Chunks with too few copies"},
    {"volume_lost_chunks", "filesystems", "volume", "volume", "chunks_lost", NULL,
     "Chunks on no working disk"},
    {"volume_uncoded_bytes", "filesystems", "volume", "volume", "bytes_uncoded", NULL,
     "Of a volume with parity: the chunks that are still mirrored"},
    {"volume_damaged_ranges", "filesystems", "volume", "volume", "damaged", NULL,
     "Ranges of files with no good copy"},
};

static int64_t gauge_value(const struct gauge *gauge, const json_t *row)
{
    if (gauge->equals)
        return row_is(row, gauge->field, gauge->equals);
    if (row_flag(row, gauge->field) || *row_text(row, gauge->field))
        return 1;
    return row_number(row, gauge->field);
}

static void write_gauge(FILE *out, const struct gauge *gauge, const json_t *status)
{
    metrics_family(out, gauge->name, "gauge", gauge->help);
    rows_for_each (row, json_object_get(status, gauge->list))
        metrics_count(out, gauge->name, LABELS(gauge->label, row_text(row, gauge->key)),
                      gauge_value(gauge, row));
}

static void write_disks(FILE *out, const json_t *status)
{
    metrics_family(out, "disk_up", "gauge", "Whether the disk works");
    rows_for_each (filesystem, json_object_get(status, "filesystems"))
        rows_for_each (disk, json_object_get(filesystem, "disks")) {
            char *number = text_format("%ld", row_number(disk, "number"));

            metrics_count(out, "disk_up", LABELS("volume", row_text(filesystem, "volume"), "disk", number),
                          !row_is(disk, "state", "failed"));
            free(number);
        }
}

static void write_reads_under_lock(FILE *out, const json_t *status)
{
    static const char name[] = "filesystem_reads_under_lock_total";

    metrics_family(out, name, "counter", "Node reads for which its present metadata server held its lock");
    rows_for_each (filesystem, json_object_get(status, "filesystems"))
        metrics_count(out, name, LABELS("filesystem", row_text(filesystem, "name")),
                      row_number(filesystem, "reads_under_lock"));
}

static void write_seconds(FILE *out, const char *name, const char *counter, const json_t *heads)
{
    rows_for_each (head, heads) {
        const json_t *microseconds = json_object_get(json_object_get(head, "counters"), counter);

        if (microseconds)
            metrics_seconds(out, name, LABELS("head", row_text(head, "name")),
                            (uint64_t)json_integer_value(microseconds) * MICROSECOND);
    }
}

static void write_counter(FILE *out, const char *counter, const char *help, const json_t *heads)
{
    char *name = text_format("%s_total", counter);

    metrics_family(out, name, "counter", help);
    rows_for_each (head, heads) {
        const json_t *count = json_object_get(json_object_get(head, "counters"), counter);

        if (count)
            metrics_count(out, name, LABELS("head", row_text(head, "name")), json_integer_value(count));
    }
    free(name);
}

/* Prometheus counts time in seconds. */
static void write_time_counter(FILE *out, const char *counter, const json_t *heads)
{
    char *name = text_format("%.*s_seconds_total", (int)(strlen(counter) - strlen(IN_MICROSECONDS)), counter);

    metrics_family(out, name, "counter", "Counted by the head's lernasd since it started");
    write_seconds(out, name, counter, heads);
    free(name);
}

static bool counts_time(const char *counter)
{
    const char *unit = strrchr(counter, '_');

    return unit && strcmp(unit, IN_MICROSECONDS) == 0;
}

/* The first release gave these in microseconds, so they stay beside their equals in seconds. */
static bool has_deprecated_name(const char *counter)
{
    return strcmp(counter, "disk_read_microseconds") == 0 ||
           strcmp(counter, "disk_write_microseconds") == 0 || strcmp(counter, "metadata_microseconds") == 0;
}

static void write_counters(FILE *out, const json_t *status, bool with_deprecated)
{
    const json_t *heads = json_object_get(status, "heads");
    const char *counter;
    json_t *count;

    json_object_foreach (json_object_get(status, "counters"), counter, count) {
        if (daemon_counter_is_peak(counter))
            continue;
        if (counts_time(counter))
            write_time_counter(out, counter, heads);
        else
            write_counter(out, counter, "Counted by the head's lernasd since it started", heads);
        if (with_deprecated && has_deprecated_name(counter))
            write_counter(out, counter, "Deprecated: use the counter in seconds", heads);
    }
}

static void write_longest_turn(FILE *out, const json_t *heads)
{
    static const char name[] = "loop_longest_turn_seconds";

    metrics_family(out, name, "gauge", "The longest turn of the head's lernasd since it started");
    write_seconds(out, name, "loop_longest_turn_microseconds", heads);
}

bool handle_metrics(struct call *call)
{
    if (!handle_status(call))
        return false;

    const json_t *status = call->result;
    char *text;
    size_t size;
    FILE *out = open_memstream(&text, &size);

    metrics_family(out, "quorate", "gauge", "Whether the head that was asked is in a quorum");
    metrics_count(out, "quorate", NULL, row_flag(status, "quorate"));
    for (size_t i = 0; i < COUNT_OF(gauges); i++)
        write_gauge(out, &gauges[i], status);
    write_disks(out, status);
    write_reads_under_lock(out, status);
    write_counters(out, status, !row_flag(call->arguments, "no-deprecated"));
    write_longest_turn(out, json_object_get(status, "heads"));
    replica_status_write_metrics(out);
    bursts_write_metrics(out);
    /* The survey comes first: it learns the names of new shares. A call that the manager makes itself is for
     * a support bundle, which names no user's file. */
    metrics_write_survey(out, call->operations != NULL);
    metrics_write_activity(out);
    fclose(out);
    call_answer(call, json_string(text));
    free(text);
    return true;
}
