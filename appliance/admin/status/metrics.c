/* The status in Prometheus's text format. Names in labels need no quoting: the rules keep them plain. */
#include <stdio.h>
#include <stdlib.h>

#include "appliance/admin/status/handlers.h"
#include "appliance/services/storage/daemon.h"
#include "base/macros.h"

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
    fprintf(out, "# HELP lernas_%s %s.\n# TYPE lernas_%s gauge\n", gauge->name, gauge->help, gauge->name);
    rows_for_each (row, json_object_get(status, gauge->list))
        fprintf(out, "lernas_%s{%s=\"%s\"} %ld\n", gauge->name, gauge->label, row_text(row, gauge->key),
                gauge_value(gauge, row));
}

static void write_disks(FILE *out, const json_t *status)
{
    fputs("# HELP lernas_disk_up Whether the disk works.\n# TYPE lernas_disk_up gauge\n", out);
    rows_for_each (filesystem, json_object_get(status, "filesystems"))
        rows_for_each (disk, json_object_get(filesystem, "disks"))
            fprintf(out, "lernas_disk_up{volume=\"%s\",disk=\"%ld\"} %d\n", row_text(filesystem, "volume"),
                    row_number(disk, "number"), !row_is(disk, "state", "failed"));
}

static void write_reads_under_lock(FILE *out, const json_t *status)
{
    static const char name[] = "lernas_filesystem_reads_under_lock_total";

    fprintf(out, "# HELP %s Node reads for which its present metadata server held its lock.\n", name);
    fprintf(out, "# TYPE %s counter\n", name);
    rows_for_each (filesystem, json_object_get(status, "filesystems"))
        fprintf(out, "%s{filesystem=\"%s\"} %ld\n", name, row_text(filesystem, "name"),
                row_number(filesystem, "reads_under_lock"));
}

static void write_counter(FILE *out, const char *name, const json_t *heads)
{
    bool is_peak = daemon_counter_is_peak(name);
    const char *suffix = is_peak ? "" : "_total";

    fprintf(out, "# HELP lernas_%s%s %s by the head's lernasd since it started.\n", name, suffix,
            is_peak ? "The highest seen" : "Counted");
    fprintf(out, "# TYPE lernas_%s%s %s\n", name, suffix, is_peak ? "gauge" : "counter");
    rows_for_each (head, heads) {
        const json_t *count = json_object_get(json_object_get(head, "counters"), name);

        if (count)
            fprintf(out, "lernas_%s%s{head=\"%s\"} %lld\n", name, suffix, row_text(head, "name"),
                    json_integer_value(count));
    }
}

bool handle_metrics(struct call *call)
{
    if (!handle_status(call))
        return false;

    const json_t *status = call->result;
    const char *name;
    json_t *count;
    char *text;
    size_t size;
    FILE *out = open_memstream(&text, &size);

    fprintf(out,
            "# HELP lernas_quorate Whether the head that was asked is in a quorum.\n"
            "# TYPE lernas_quorate gauge\nlernas_quorate %d\n",
            row_flag(status, "quorate"));
    for (size_t i = 0; i < COUNT_OF(gauges); i++)
        write_gauge(out, &gauges[i], status);
    write_disks(out, status);
    write_reads_under_lock(out, status);
    json_object_foreach (json_object_get(status, "counters"), name, count)
        write_counter(out, name, json_object_get(status, "heads"));
    fclose(out);
    call_answer(call, json_string(text));
    free(text);
    return true;
}
