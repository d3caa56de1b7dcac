/* Founding a cluster again from its shared disks, when its heads have lost their own.
 *
 * The configuration is the newest copy on any volume. Each volume's disk table is the newest on its labels.
 * That counts only if every disk that it calls current is in sight: a missing one may hold a newer table.
 */
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "appliance/admin/call/preview.h"
#include "appliance/admin/cluster/cluster.h"
#include "appliance/admin/cluster/handlers.h"
#include "appliance/admin/cluster/vacancies.h"
#include "appliance/admin/events/logs.h"
#include "appliance/admin/volumes/disks.h"
#include "appliance/admin/volumes/volume_keys.h"
#include "appliance/config/history.h"
#include "appliance/config/paths.h"
#include "appliance/config/rules.h"
#include "appliance/config/text.h"
#include "appliance/services/addresses/addresses.h"
#include "appliance/services/guards/quarantine.h"
#include "appliance/services/quorum/reports.h"
#include "appliance/services/replication/config_dump.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/storage/config_copies.h"
#include "appliance/services/storage/found_disks.h"
#include "appliance/services/supervision/event_loop.h"
#include "appliance/services/supervision/timer.h"
#include "base/bytes.h"
#include "membership/ledger_file.h"
#include "volume/disk_table.h"

#define SERVICE_WAIT (60 * SECOND)
#define WATCH_STEP (250 * MILLISECOND)

/* More changes than a missing disk's table can be ahead by. */
#define GENERATION_LEAP (UINT64_C(1) << 32)

struct recovery {
    struct call *call;
    json_t *patterns;
    json_t *offer; /* of the recovery keys, if any were given */
    struct found_disks found;
    struct config *config;
    json_t *old; /* its settings, as they were found */
    struct bytes disk_tables;
    int64_t disks_given_up;
    int64_t volumes_left_out;
};

/* ---- The configuration ---- */

static bool was_replaced(const struct found_disks *found, uint64_t cluster)
{
    found_for_each (disk, found)
        if (owner_has_replaced(&disk->area.owner.owner, cluster))
            return true;
    return false;
}

/* A replaced cluster's copy counts only if its successor has left none. */
static bool is_better(const struct found_disks *found, const struct copy_header *a,
                      const struct copy_header *b)
{
    bool replaced = was_replaced(found, a->cluster);

    if (replaced != was_replaced(found, b->cluster))
        return !replaced;
    return a->generation > b->generation;
}

static bool is_wanted(const struct call *call, const struct copy_header *header)
{
    return header->generation &&
           (!call_has(call, "cluster") || row_is(call->arguments, "cluster", header->cluster_name));
}

/* The best copy that is whole, for the caller to free; or NULL. */
static void *read_best_copy(const struct recovery *recovery, const struct copy_header **best)
{
    void *body = NULL;

    found_for_each (disk, &recovery->found) {
        for (unsigned slot = 0; slot < COPY_SLOTS; slot++) {
            const struct copy_header *header = &disk->area.headers[slot].copy;

            if (!is_wanted(recovery->call, header) || (body && !is_better(&recovery->found, header, *best)))
                continue;

            void *whole = found_disk_body(disk, slot);

            if (whole) {
                free(body);
                body = whole;
                *best = header;
            }
        }
    }
    return body;
}

static bool check_one_cluster(const struct recovery *recovery, const struct copy_header *chosen)
{
    found_for_each (disk, &recovery->found) {
        const struct copy_header *other = found_disk_header(disk);

        if (other && is_wanted(recovery->call, other) && other->cluster != chosen->cluster &&
            !was_replaced(&recovery->found, other->cluster))
            return call_refuse_as(
                recovery->call, REFUSAL_INVALID, "cluster",
                "the disks of two clusters are in sight, \"%s\" and \"%s\"; choose one with "
                "--cluster or --disk-patterns",
                chosen->cluster_name, other->cluster_name);
    }
    return true;
}

static bool refuse_without_copy(const struct recovery *recovery)
{
    struct call *call = recovery->call;
    const struct found_disk *disk = recovery->found.disks;

    if (!disk && recovery->offer)
        return call_refuse_as(
            call, REFUSAL_NOT_FOUND, "recovery-key",
            "that recovery key opens no disk in sight; check it, and that it is the latest");
    if (!disk)
        return call_refuse_as(
            call, REFUSAL_NOT_FOUND, "disk-patterns",
            "no disk in sight carries a volume; connect the cluster's disks, or say where they "
            "are with --disk-patterns. Encrypted ones need --recovery-key");
    if (call_has(call, "cluster"))
        return call_refuse_as(
            call, REFUSAL_NOT_FOUND, "cluster",
            "no disk in sight is of cluster \"%.80s\"; \"lernas disk list\" shows whose they are",
            call_text(call, "cluster"));
    return call_refuse_as(
        call, REFUSAL_NOT_FOUND, NULL,
        "volume \"%s\" (id %016" PRIx64 ") carries no whole copy of the configuration, as when "
        "only an earlier release has used it. Its files are there: found a cluster with \"lernas "
        "cluster create\", and give it an export with \"lernas config import\"",
        disk->label.name, found_disk_volume(disk));
}

/* Without the lock. */
static bool read_configuration(struct recovery *recovery)
{
    const struct copy_header *header = NULL;

    recovery->found = found_disks_scan(recovery->patterns);

    void *body = read_best_copy(recovery, &header);

    if (!body)
        return refuse_without_copy(recovery);
    if (check_one_cluster(recovery, header))
        recovery->config = config_undump(body, header->size, &recovery->call->refusal);
    if (recovery->config)
        recovery->old = config_keep(recovery->config, config_settings(recovery->config));
    free(body);
    return recovery->config;
}

static const char *cluster_name(const struct recovery *recovery)
{
    return row_text(json_object_get(recovery->old, "cluster"), "name");
}

static bool rewrite_configuration(struct recovery *recovery)
{
    struct call *call = recovery->call;
    struct config *config = recovery->config;
    json_t *values = config_keep(config, json_copy(call->arguments));
    json_t *patterns = json_array();

    if (!call_has(call, "disk-patterns"))
        json_array_extend(patterns,
                          json_object_get(json_object_get(recovery->old, "cluster"), "disk_patterns"));
    rows_for_each (pattern, recovery->patterns)
        if (!list_has(patterns, json_string_value(pattern)))
            json_array_append(patterns, pattern);
    json_object_set_new(values, "patterns", patterns);
    return vacancies_open(config, NULL, &call->refusal) &&
           config_run(config,
                      "UPDATE addresses SET home = ''; UPDATE filesystems SET preferred_heads = '[]';"
                      "DELETE FROM heads; DELETE FROM invitations; DELETE FROM header_claims;"
                      "UPDATE conversions SET head = 1;"
                      "UPDATE guards SET tie_breaker_disk = '', tie_breaker_label = '';"
                      "UPDATE cluster SET disk_patterns = :patterns;"
                      "INSERT INTO heads (id, name, address) VALUES (1, :head, :address)",
                      values, &call->refusal) &&
           vacancies_fill(config, call_text(call, "head"), call_text(call, "address"), &call->refusal) &&
           rules_check(config_keep(config, config_settings(config)), NULL, &call->refusal) &&
           history_record(config, call->who, call->operation->name, &call->refusal);
}

/* ---- The volumes ---- */

static uint64_t volume_of(const json_t *filesystem)
{
    return strtoull(row_text(filesystem, "id"), NULL, 16);
}

static bool is_ours(const struct recovery *recovery, const struct found_disk *disk)
{
    rows_for_each (filesystem, json_object_get(recovery->old, "filesystems"))
        if (volume_of(filesystem) == found_disk_volume(disk))
            return true;
    return false;
}

static bool is_in_sight(const struct found_disks *found, uint64_t id)
{
    found_for_each (disk, found)
        if (disk->label.header.address == id)
            return true;
    return false;
}

static bool may_go_without(const struct call *call)
{
    return row_flag(call->arguments, "without-missing-disks");
}

/* The missing disk may hold a later history than the one that goes on from here. Its entry gets another id,
 * so that the disk is never taken back. */
static void give_up_disk(struct disk_table *table, unsigned index)
{
    disk_table_drop(table, index, 0);
    table->disks[index].id ^= disk_table_generation(table) << 1;
    table->header.address += GENERATION_LEAP;
}

static bool plan_disk_table(struct recovery *recovery, const json_t *filesystem)
{
    struct call *call = recovery->call;
    const char *volume = row_text(filesystem, "volume");
    struct disk_table table = {0};

    found_for_each (disk, &recovery->found)
        if (found_disk_volume(disk) == volume_of(filesystem) &&
            disk_table_generation(&disk->table) > disk_table_generation(&table))
            table = disk->table;
    if (!table.disk_count) {
        recovery->volumes_left_out++;
        return may_go_without(call) ||
               call_refuse_as(
                   call, REFUSAL_CONFLICT, "without-missing-disks",
                   "no disk of volume \"%s\" is in sight; connect them%s, or add --without-missing-disks to "
                   "recover the rest",
                   volume,
                   volume_keys_exist(recovery->old, filesystem) ? " and give its --recovery-key" : "");
    }
    for (unsigned i = 0; i < table.disk_count; i++) {
        /* The heads that might have had a write in flight are gone. */
        table.disks[i].suspects = 0;
        if (!disk_table_current(&table, i) || is_in_sight(&recovery->found, table.disks[i].id))
            continue;
        if (!may_go_without(call))
            return call_refuse_as(
                call, REFUSAL_CONFLICT, "without-missing-disks",
                "disk %u of volume \"%s\" is not in sight, and the others may be out of date without "
                "knowing it. Connect it; or, if it is lost for good, add --without-missing-disks to "
                "take the others as they are",
                i + 1, volume);
        give_up_disk(&table, i);
        recovery->disks_given_up++;
        if (!disk_table_viable(&table))
            return call_refuse_as(
                call, REFUSAL_UNAVAILABLE, NULL,
                "too many disks of volume \"%s\" are missing; connect more of them, or disconnect "
                "all to recover the other volumes",
                volume);
    }
    disk_table_advance(&table);
    bytes_append(&recovery->disk_tables, &table, table.header.size);
    return true;
}

static bool plan_disk_tables(struct recovery *recovery)
{
    rows_for_each (filesystem, json_object_get(recovery->old, "filesystems"))
        if (!plan_disk_table(recovery, filesystem))
            return false;
    return true;
}

/* ---- The old heads ---- */

static uint64_t wall_clock(void)
{
    return (uint64_t)(time(NULL) + 1) * SECOND;
}

static bool check_disk_at_rest(const struct recovery *recovery, const struct found_disk *disk)
{
    const struct heartbeat *before = &disk->area.heartbeat.heartbeat;
    struct found_disk now = {0};

    if (!found_disk_read(disk->path, &now))
        return call_refuse_as(recovery->call, REFUSAL_UNAVAILABLE, NULL,
                              "disk %s has stopped answering; check its paths", disk->path);
    if (now.held || now.area.heartbeat.heartbeat.beat != before->beat)
        return call_refuse_as(
            recovery->call, REFUSAL_CONFLICT, NULL,
            "cluster \"%s\" is still running on volume \"%s\"; add this head to it with \"lernas "
            "cluster join\", or power all of its heads off first",
            cluster_name(recovery), disk->label.name);
    /* The filesystem would take this head for an earlier life of one that it knows. */
    if (before->life > wall_clock())
        return call_refuse_as(recovery->call, REFUSAL_CONFLICT, NULL,
                              "this head's clock is behind the last use of volume \"%s\"; set the time first",
                              disk->label.name);
    return true;
}

/* Without the lock. */
static bool check_at_rest(const struct recovery *recovery)
{
    for (uint64_t watched = 0; watched <= HEARTBEAT_WATCH; watched += WATCH_STEP) {
        usleep(WATCH_STEP / MICROSECOND);
        found_for_each (disk, &recovery->found)
            if (is_ours(recovery, disk) && !check_disk_at_rest(recovery, disk))
                return false;
    }
    return true;
}

/* ---- The operation ---- */

static bool check_head(struct call *call)
{
    if (json_array_size(replica_table("filesystems")))
        return call_refuse_as(
            call, REFUSAL_CONFLICT, NULL,
            "this head is in cluster \"%s\", which has a volume; recover on a blank head, or make "
            "this one blank with \"lernas cluster leave --yes\" if the others are lost",
            row_text(replica_table("cluster"), "name"));
    return cluster_check_newcomer(call);
}

static bool plan(struct recovery *recovery)
{
    struct call *call = recovery->call;

    if (!check_head(call))
        return false;
    recovery->patterns = json_deep_copy(disks_patterns(call));
    if (call_has(call, "recovery-key") && !(recovery->offer = volume_keys_offer(call, recovery->patterns)))
        return false;
    manager_unlock();

    bool planned = read_configuration(recovery) && rewrite_configuration(recovery) &&
                   plan_disk_tables(recovery) && check_at_rest(recovery);

    manager_lock();
    return planned && check_head(call);
}

static void recovery_free(struct recovery *recovery)
{
    json_decref(recovery->patterns);
    volume_keys_withdraw(recovery->offer);
    found_disks_free(&recovery->found);
    config_close(recovery->config);
    bytes_free(&recovery->disk_tables);
}

static int64_t count_of(const struct recovery *recovery, const char *table)
{
    return (int64_t)json_array_size(json_object_get(recovery->old, table));
}

/* Free it. */
static char *describe(const struct recovery *recovery)
{
    json_t *last =
        config_row(recovery->config, "SELECT time FROM history ORDER BY generation DESC LIMIT 1, 1", NULL);
    char when[TIME_TEXT_MAX];

    return text_format("cluster \"%s\" as last changed at %s, with %ld share%s and %ld user%s",
                       cluster_name(recovery), time_format(row_number(last, "time"), when),
                       count_of(recovery, "shares"), plural(count_of(recovery, "shares")),
                       count_of(recovery, "users"), plural(count_of(recovery, "users")));
}

static bool list_effects(const struct recovery *recovery)
{
    struct call *call = recovery->call;
    int64_t heads = count_of(recovery, "heads");
    char *what = describe(recovery);

    preview_add(call, EFFECT_CHANGES, 1, "this head into the first of %s", what);
    free(what);
    preview_add(call, EFFECT_DESTROYS, replica_self().number != 0,
                "the settings of cluster \"%s\", which has no volume",
                row_text(replica_table("cluster"), "name"));
    preview_add(call, EFFECT_DESTROYS, recovery->disks_given_up, "whatever only the %ld missing disk%s had",
                recovery->disks_given_up, plural(recovery->disks_given_up));
    preview_add(call, EFFECT_CUTS_OFF, recovery->volumes_left_out, "%ld volume%s with no disk in sight",
                recovery->volumes_left_out, plural(recovery->volumes_left_out));
    return preview_add(call, EFFECT_CUTS_OFF, heads,
                       "the %ld former head%s, which must stay off until made blank", heads, plural(heads));
}

bool preview_cluster_recover(struct call *call)
{
    struct recovery recovery = {.call = call};
    bool previewed = plan(&recovery) && list_effects(&recovery);

    recovery_free(&recovery);
    return previewed;
}

static bool check_consent(const struct recovery *recovery)
{
    char *what = describe(recovery);
    bool given =
        row_flag(recovery->call->arguments, "yes") ||
        call_refuse(recovery->call, "yes",
                    "this would bring back %s, and shut its former heads out for good; see that they are "
                    "off, and add --yes",
                    what);

    free(what);
    return given;
}

/* Should this fail, lernasd goes by the labels, and only with all their current disks. */
static void seed_disk_tables(const struct recovery *recovery)
{
    char *path = replica_path(STATE_DISK_TABLES);
    struct ledger_store *store = ledger_file_open(path);

    ledger_seed(store, recovery->disk_tables.data, recovery->disk_tables.size);
    ledger_file_close(store);
    free(path);
}

/* What does not serve yet, or NULL. */
static const char *unserved(void)
{
    const json_t *report = reports_of(replica_self());

    if (!row_flag(report, "ready"))
        return "its files";
    rows_for_each (row, replica_table("addresses"))
        if (!address_server(row_text(row, "address")).number)
            return row_text(row, "address");
    return row_flag(report, "smb") ? NULL : "SMB";
}

static bool carry_out(struct recovery *recovery)
{
    struct call *call = recovery->call;
    uint64_t began = wall_clock();

    if (!cluster_leave(call) || !cluster_found(call, recovery->config))
        return false;
    seed_disk_tables(recovery);
    if (!cluster_await_entry(call))
        return false;
    if (recovery->offer && !volume_keys_adopt(call, recovery->offer))
        snprintf(call->caveat, sizeof call->caveat,
                 ". The recovery key is not kept; try \"lernas volume unlock\"");

    uint64_t deadline = monotonic_now() + SERVICE_WAIT;

    while (unserved() && event_loop_await(deadline))
        continue;
    rows_for_each (head, json_object_get(recovery->old, "heads"))
        if (!head_id_equal(head_of(head), replica_self()))
            quarantine_end((struct incarnation){head_of(head), began});
    config_copies_await(replica_generation());

    char *what = describe(recovery);
    char *event = text_format("%s has recovered %s", call_text(call, "head"), what);

    logs_add_event("recovery", "warning", event);
    if (unserved())
        call_say(call, "%s, but does not serve %s yet; \"lernas status\" says why", event, unserved());
    else
        call_say(call, "%s; add the other heads with \"lernas cluster token\" and \"lernas cluster join\"",
                 event);
    free(event);
    free(what);
    return true;
}

bool handle_cluster_recover(struct call *call)
{
    struct recovery recovery = {.call = call};
    bool done = plan(&recovery) && check_consent(&recovery) && carry_out(&recovery);

    recovery_free(&recovery);
    return done;
}
