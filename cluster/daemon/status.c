/* What this head knows, as JSON. */
#include "daemon/daemon.h"

#include <inttypes.h>
#include <stdio.h>

static const char *const phase_names[] = {"detarget", "elect", "reconstruct", "retarget", "serving"};

static json_t *describe_heads(const struct daemon *daemon)
{
    const struct members *members = head_members(daemon->head);
    json_t *heads = json_array();

    for (struct head_id head = {1}; head.number <= HEAD_MAX; head.number++) {
        const char *name = daemon->settings.config.peers[head.number].name;

        if (*name)
            json_array_append_new(heads, json_pack("{s:i, s:s, s:s, s:I}", "id", head.number, "name", name,
                                                   "state", member_state_name(members_state(members, head)),
                                                   "incarnation", (json_int_t)members_life(members, head)));
    }
    return heads;
}

static json_t *describe_disks(const struct volume *volume)
{
    json_t *disks = json_array();

    for (unsigned i = 0; volume && i < volume->geometry.disk_count; i++) {
        const struct disk *disk = volume->disks[i].disk;

        json_array_append_new(disks,
                              json_pack("{s:s, s:I}", "path", disk->path, "bytes", (json_int_t)disk->size));
    }
    return disks;
}

static json_t *describe_filesystem(const struct daemon *daemon, const struct filesystem_status *status)
{
    const char *server = daemon->settings.config.peers[status->server.number].name;
    char id[17];

    snprintf(id, sizeof id, "%016" PRIx64, status->config->id);
    return json_pack("{s:s, s:s, s:s?, s:s, s:b, s:s?, s:I, s:I, s:o}", "name", status->config->name, "id",
                     id, "metadata_server", *server ? server : NULL, "phase", phase_names[status->phase],
                     "serving", status->phase == PHASE_SERVING, "problem", status->problem, "bytes_total",
                     (json_int_t)status->usage.blocks_total * BLOCK_BYTES, "bytes_free",
                     (json_int_t)status->usage.blocks_free * BLOCK_BYTES, "disks",
                     describe_disks(status->volume));
}

static json_t *describe_counters(const struct head_counters *counters)
{
    return json_pack("{s:I, s:I, s:I, s:I}", "data_bytes_read", (json_int_t)counters->data_bytes_read,
                     "data_bytes_written", (json_int_t)counters->data_bytes_written, "peer_bytes_sent",
                     (json_int_t)counters->peers.bytes_sent, "peer_bytes_received",
                     (json_int_t)counters->peers.bytes_received);
}

char *status_render(const struct daemon *daemon)
{
    const struct members *members = head_members(daemon->head);
    struct filesystem_status filesystem;
    json_t *filesystems = json_array();

    for (unsigned i = 0; head_filesystem_status(daemon->head, i, &filesystem); i++)
        json_array_append_new(filesystems, describe_filesystem(daemon, &filesystem));
    json_t *status =
        json_pack("{s:i, s:I, s:b, s:i, s:o, s:o, s:o}", "head", daemon->self.head.number, "incarnation",
                  (json_int_t)daemon->self.life, "quorate", members_quorate(members), "leader",
                  members_leader(members).number, "heads", describe_heads(daemon), "filesystems", filesystems,
                  "counters", describe_counters(head_counters(daemon->head)));
    char *text = json_dumps(status, JSON_COMPACT);

    json_decref(status);
    return text;
}
