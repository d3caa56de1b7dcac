#include "appliance/services/storage/config_copies.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "appliance/config/files.h"
#include "appliance/config/paths.h"
#include "appliance/config/text.h"
#include "appliance/services/quorum/quorum.h"
#include "appliance/services/quorum/reports.h"
#include "appliance/services/replication/config_dump.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/storage/daemon.h"
#include "appliance/services/supervision/event_loop.h"
#include "appliance/services/supervision/timer.h"
#include "base/log.h"
#include "base/memory.h"
#include "membership/cluster_area.h"

/* Longer than a takeover. */
#define COPY_WAIT (10 * SECOND)
#define COPY_OVERDUE (60 * SECOND)

static struct {
    int64_t tried;
    bool too_large;
    uint64_t current_at; /* when every volume was last seen to have the newest */
} copies;

static json_t *known_filesystems(void)
{
    return json_object_get(daemon_status(), "filesystems");
}

static bool serves_any(void)
{
    rows_for_each (filesystem, known_filesystems())
        if (daemon_is_metadata_server(filesystem))
            return true;
    return false;
}

/* The earlier generations go along only while two copies fit side by side. */
static void *dump(size_t *size)
{
    struct config *config = replica_copy();
    int64_t history =
        row_number(config_row(config, "SELECT sum(length(export)) AS n FROM exports", NULL), "n");
    bool with_exports = (uint64_t)history < COPY_BYTES_MAX;
    void *body = config_dump(config, with_exports, size);

    if (with_exports && *size > COPY_BYTES_MAX / 2) {
        free(body);
        body = config_dump(config, false, size);
    }
    config_close(config);
    return body;
}

static int save(const void *body, size_t size)
{
    union area_block *file = memory_new(sizeof *file + size);

    file->copy = (struct copy_header){
        .generation = (uint64_t)replica_generation(), .size = size, .checksum = checksum(body, size)};
    snprintf(file->copy.cluster_name, CLUSTER_NAME_BYTES, "%s", row_text(replica_table("cluster"), "name"));
    memcpy(file + 1, body, size);

    int error = file_save(CONFIG_COPY_FILE, file, sizeof *file + size, 0600);

    free(file);
    return error;
}

static void pack(void)
{
    size_t size;
    void *body = dump(&size);

    copies.tried = replica_generation();
    copies.too_large = size > COPY_BYTES_MAX;

    int error = copies.too_large ? 0 : save(body, size);

    if (error)
        log_error(CONFIG_COPY_FILE " cannot be written: %s", strerror(-error));
    if (!error && !copies.too_large)
        daemon_set_config_copy(copies.tried);
    free(body);
}

static int64_t generation_on(const json_t *filesystem)
{
    int64_t newest = 0;

    rows_for_each (head, replica_table("heads"))
        newest = MAX(newest, row_number(json_object_get(reports_of(head_of(head)), "config_copies"),
                                        row_text(filesystem, "id")));
    return newest;
}

/* Why no waiting would bring the copy to it, or NULL. */
static const char *obstacle(const json_t *filesystem)
{
    const json_t *known = rows_find(known_filesystems(), "name", row_text(filesystem, "name"));
    const json_t *server = rows_find(replica_table("heads"), "name", row_text(known, "metadata_server"));
    const json_t *report = server ? reports_of(head_of(server)) : NULL;

    if (*row_text(known, "problem"))
        return "its filesystem is not served";
    if (report && !json_object_get(report, "config_copies"))
        return "its metadata server runs an older release";
    if (row_flag(report, "config_too_large"))
        return "the configuration has outgrown its room there; keep an export";
    return NULL;
}

/* The first filesystem without that generation; with `hopeful`, among those that may soon have it. */
static const json_t *lacking(int64_t generation, bool hopeful)
{
    rows_for_each (filesystem, replica_table("filesystems"))
        if (generation_on(filesystem) < generation && !(hopeful && obstacle(filesystem)))
            return filesystem;
    return NULL;
}

static void watch_volumes(void)
{
    if (!quorum_held() || !lacking(replica_generation(), false))
        copies.current_at = monotonic_now();
}

json_t *config_copies_warning(void)
{
    const json_t *behind =
        monotonic_now() > copies.current_at + COPY_OVERDUE ? lacking(replica_generation(), false) : NULL;

    if (!behind)
        return NULL;
    return json_sprintf("volume %s lacks the newest copy of the configuration: %s",
                        row_text(behind, "volume"),
                        obstacle(behind) ? obstacle(behind) : "it could not be written");
}

void config_copies_reconcile(void)
{
    if (!quorum_held()) {
        copies.tried = 0;
        daemon_set_config_copy(0);
    } else if (copies.tried != replica_generation() && serves_any()) {
        pack();
    }
    watch_volumes();
}

void config_copies_report(json_t *report)
{
    json_t *carried = json_object();

    rows_for_each (filesystem, known_filesystems())
        json_object_set(carried, row_text(filesystem, "id"), json_object_get(filesystem, "config_copy"));
    json_object_set_new(report, "config_copies", carried);
    json_object_set_new(report, "config_too_large", json_boolean(copies.too_large));
}

const char *config_copies_await(int64_t generation)
{
    uint64_t deadline = monotonic_now() + COPY_WAIT;

    while (quorum_held() && lacking(generation, true) && event_loop_await(deadline))
        continue;

    const json_t *behind = lacking(generation, false);

    return behind ? row_text(behind, "volume") : NULL;
}
