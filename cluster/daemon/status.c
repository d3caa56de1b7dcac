#include "daemon/status.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/bitmap.h"
#include "base/host.h"
#include "daemon/config_copy.h"
#include "head/peers/peer_reads.h"

static const char *const phase_names[] = {"detarget", "elect", "reconstruct", "retarget", "serving"};

static json_t *describe_heads(const struct daemon *daemon, head_set slow)
{
    const struct members *members = head_members(daemon->head);
    json_t *heads = json_array();

    for (struct head_id head = {1}; head.number <= HEAD_MAX; head.number++) {
        const char *name = daemon->settings.config.peers[head.number].name;

        if (*name)
            json_array_append_new(heads, json_pack("{s:i, s:b, s:s, s:s, s:I}", "id", head.number, "slow",
                                                   head_set_has(slow, head), "name", name, "state",
                                                   member_state_name(members_state(members, head)),
                                                   "incarnation", (json_int_t)members_life(members, head)));
    }
    return heads;
}

static json_t *describe_disks(const struct filesystem_status *status)
{
    const struct volume *volume = status->volume;
    json_t *disks = json_array();

    for (unsigned i = 0; volume && i < volume->disk_table.disk_count; i++) {
        const struct drive *drive = volume->drives[i];

        if (volume->disk_table.disks[i].state)
            json_array_append_new(
                disks, json_pack("{s:i, s:s?, s:I, s:b, s:b, s:b, s:I}", "number", i + 1, "path",
                                 drive ? drive->disk->path : NULL, "bytes",
                                 (json_int_t)(drive ? drive->disk->size : 0), "failed",
                                 !disk_table_current(&volume->disk_table, i), "dispensable",
                                 bitmap_test(status->dispensable, i), "slow", drive && drive->slow,
                                 "microseconds", (json_int_t)(drive ? drive->latency_ns / MICROSECOND : 0)));
    }
    return disks;
}

static json_t *describe_filesystem(const struct daemon *daemon, const struct filesystem_status *status)
{
    const char *server = daemon->settings.config.peers[status->server.number].name;
    const char *shadow = daemon->settings.config.peers[status->shadow.number].name;
    char id[17];

    snprintf(id, sizeof id, "%016" PRIx64, status->config->id);
    return json_pack("{s:s, s:s, s:s?, s:s?, s:I, s:I, s:s, s:b, s:b, s:s?, s:I, s:I, s:I, s:o}", "name",
                     status->config->name, "id", id, "metadata_server", *server ? server : NULL,
                     "shadow_server", *shadow ? shadow : NULL, "shadow_nodes",
                     (json_int_t)status->shadow_nodes, "reads_under_lock",
                     (json_int_t)status->reads_under_lock, "phase", phase_names[status->phase], "serving",
                     status->phase == PHASE_SERVING, "waiting_for_disks", status->in_outage, "problem",
                     status->problem, "config_copy", (json_int_t)config_copy_carried(status->config->id),
                     "bytes_total", (json_int_t)status->usage.blocks_total * BLOCK_BYTES, "bytes_free",
                     (json_int_t)status->usage.blocks_free * BLOCK_BYTES, "disks", describe_disks(status));
}

static void add_totals(struct io_totals *sum, struct io_totals totals)
{
    sum->count += totals.count;
    sum->duration_ns += totals.duration_ns;
}

static json_t *describe_counters(const struct head *head)
{
    const struct head_counters *counters = head_counters(head);
    const struct peer_read_counts *peer_reads = peer_reads_counts(head_peer_reads(head));
    const struct turn_counts *loop = host_turn_counts();
    struct filesystem_status filesystem;
    struct io_totals reads = {0};
    struct io_totals writes = {0};
    json_t *described = json_object();

    for (unsigned i = 0; head_filesystem_status(head, i, &filesystem); i++) {
        if (filesystem.volume) {
            add_totals(&reads, filesystem.volume->reads);
            add_totals(&writes, filesystem.volume->writes);
        }
    }
    const struct {
        const char *name;
        uint64_t value;
    } rows[] = {
        {"data_bytes_read", counters->data_bytes_read},
        {"data_bytes_written", counters->data_bytes_written},
        {"log_entries", counters->log_entries},
        {"log_flushes", counters->log_groups},
        {"peer_bytes_sent", counters->peers.bytes_sent},
        {"peer_bytes_received", counters->peers.bytes_received},
        {"disk_reads", reads.count},
        {"disk_read_microseconds", reads.duration_ns / MICROSECOND},
        {"disk_writes", writes.count},
        {"disk_bytes_written", host_disk_bytes_written()},
        {"disk_write_microseconds", writes.duration_ns / MICROSECOND},
        {"metadata_calls", counters->metadata_calls},
        {"metadata_microseconds", counters->metadata_ns / MICROSECOND},
        {"peer_cache_hits", peer_reads->hits},
        {"peer_cache_misses", peer_reads->misses},
        {"peer_cache_rejects", peer_reads->rejects},
        {"peer_cache_failures", peer_caches_status(head_peer_caches(head)).failures},
        {"loop_turns", loop->turns},
        {"loop_turns_over_ceiling", loop->over_ceiling},
        {"loop_longest_turn_microseconds", loop->longest_ns / MICROSECOND},
    };

    for (size_t i = 0; i < COUNT_OF(rows); i++)
        json_object_set_new(described, rows[i].name, json_integer((json_int_t)rows[i].value));
    return described;
}

static json_t *describe_memory(const struct pool *pools)
{
    static const char *const names[POOL_KINDS] = {"data", "prefetch", "tokens", "tree_nodes"};
    json_t *memory = json_object();

    for (unsigned kind = 0; kind < POOL_KINDS; kind++) {
        const struct pool *pool = &pools[kind];

        json_object_set_new(memory, names[kind],
                            json_pack("{s:I, s:I, s:I, s:I}", "bytes_used", (json_int_t)pool->used,
                                      "bytes_wanted", (json_int_t)pool->wanted, "bytes_granted",
                                      (json_int_t)pool->granted, "activity", (json_int_t)pool->uses));
    }
    return memory;
}

static json_t *name_heads(const struct daemon *daemon, head_set set)
{
    json_t *names = json_array();

    for (struct head_id head = {1}; head.number <= HEAD_MAX; head.number++) {
        if (head_set_has(set, head))
            json_array_append_new(names, json_string(daemon->settings.config.peers[head.number].name));
    }
    return names;
}

static const char *peer_cache_state(const struct peer_caches_status *status)
{
    if (status->exposure)
        return "on";
    if (!*status->network)
        return "off";
    return status->problem ? "failing" : "starting";
}

static json_t *describe_peer_cache(const struct daemon *daemon)
{
    struct peer_caches_status status = peer_caches_status(head_peer_caches(daemon->head));

    return json_pack("{s:s, s:s?, s:s?, s:s?, s:o, s:o}", "state", peer_cache_state(&status), "provider",
                     status.exposure ? status.exposure->provider : NULL, "address",
                     status.exposure ? status.exposure->address : NULL, "problem", status.problem, "peers",
                     name_heads(daemon, status.offering), "resting", name_heads(daemon, status.resting));
}

char *status_render(const struct daemon *daemon)
{
    const struct members *members = head_members(daemon->head);
    struct filesystem_status filesystem;
    json_t *filesystems = json_array();

    head_set slow = 0;

    for (unsigned i = 0; head_filesystem_status(daemon->head, i, &filesystem); i++) {
        json_array_append_new(filesystems, describe_filesystem(daemon, &filesystem));
        slow |= filesystem.slow_heads;
    }
    json_t *status =
        json_pack("{s:i, s:I, s:b, s:i, s:o, s:o, s:o}", "head", daemon->self.head.number, "incarnation",
                  (json_int_t)daemon->self.life, "quorate", members_quorate(members), "leader",
                  members_leader(members).number, "heads", describe_heads(daemon, slow), "filesystems",
                  filesystems, "counters", describe_counters(daemon->head));

    json_object_set_new(status, "replaced", json_boolean(daemon->replaced));
    json_object_set_new(status, "rosters_mended", json_boolean(head_disk_tables_repaired(daemon->head)));
    json_object_set_new(status, "memory", describe_memory(head_memory_pools(daemon->head)));
    json_object_set_new(status, "peer_cache", describe_peer_cache(daemon));
    char *text = json_dumps(status, JSON_COMPACT);

    json_decref(status);
    return text;
}
