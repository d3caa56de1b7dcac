#include "daemon/disks.h"

#include <errno.h>
#include <stdio.h>

#include "base/host.h"
#include "base/memory.h"
#include "base/sync.h"
#include "daemon/ownership.h"
#include "membership/release.h"
#include "rpc/reply.h"
#include "store/store.h"
#include "volume/labels.h"

/* NULL unless this head has found it. */
static const struct volume *find_volume(const struct daemon *daemon, uint64_t id)
{
    struct filesystem_status status;

    for (unsigned i = 0; head_filesystem_status(daemon->head, i, &status); i++) {
        if (status.config->id == id)
            return status.volume;
    }
    return NULL;
}

static bool in_use(const struct daemon *daemon, const struct label *label)
{
    const struct head_config *config = &daemon->settings.config;
    const struct volume *volume = find_volume(daemon, label->header.filesystem);
    bool found = false;

    for (unsigned i = 0; i < config->filesystem_count && !volume; i++)
        found |= config->filesystems[i].id == label->header.filesystem;
    for (unsigned i = 0; volume && i < volume->disk_table.disk_count; i++)
        found |= volume->disk_table.disks[i].id == label->header.address;
    return found;
}

static int check_unused(const struct daemon *daemon, struct drive *drive, bool force, char reason[REASON_MAX])
{
    const struct disk *disk = drive->disk;
    struct label label;
    char cluster[CLUSTER_NAME_BYTES];
    char what[128];
    int found = 1;

    if (volume_read_label(drive, &label)) {
        found = host_identify_disk(disk, what, sizeof what);
    } else if (in_use(daemon, &label)) {
        snprintf(reason, REASON_MAX, "disk %s belongs to volume \"%s\", which is in use", disk->path,
                 label.name);
        return -EBUSY;
    } else if (!force && ownership_elsewhere(drive, label.header.filesystem, daemon, cluster)) {
        snprintf(
            reason, REASON_MAX,
            "disk %s holds volume \"%s\" of cluster \"%s\", with its files; bring that cluster back with "
            "\"lernas cluster recover\". Only if they are no longer wanted, overwrite them with --force",
            disk->path, label.name, cluster);
        return -EEXIST;
    } else {
        snprintf(what, sizeof what, "the lernas volume \"%s\"", label.name);
    }
    if (found < 0) {
        snprintf(reason, REASON_MAX, "disk %s cannot be read", disk->path);
        return found;
    }
    bool needs_force = found && !force;

    if (host_disk_in_use(disk)) {
        snprintf(reason, REASON_MAX, "disk %s is mounted, or otherwise in use on this head", disk->path);
        return needs_force ? -EEXIST : -EBUSY;
    }
    if (needs_force) {
        snprintf(reason, REASON_MAX, "disk %s holds %s; use --force to overwrite it", disk->path, what);
        return -EEXIST;
    }
    return 0;
}

static int open_disk(const char *path, struct disk **disk, char reason[REASON_MAX])
{
    int error = host_open_disk(path, disk);

    if (error)
        snprintf(reason, REASON_MAX, "disk %s: %s", path, strerror(-error));
    return error;
}

/* After an error none is open. */
static int open_disks(const wire_volume_plan *plan, struct disk **disks, char reason[REASON_MAX])
{
    int error = 0;

    for (unsigned i = 0; i < COUNT(plan, disks) && !error; i++) {
        error = open_disk(ITEMS(plan, disks)[i], &disks[i], reason);
        for (unsigned j = 0; j < i && !error; j++) {
            if (host_same_disk(disks[j], disks[i])) {
                snprintf(reason, REASON_MAX, "%s and %s are the same disk", disks[j]->path, disks[i]->path);
                error = -EINVAL;
            }
        }
    }
    for (unsigned i = 0; error && i < DISK_MAX && disks[i]; i++)
        disks[i]->close(disks[i]);
    return error;
}

/* The labels come last, so a volume that is found is whole. */
static int lay_out(struct volume *volume, char reason[REASON_MAX])
{
    unsigned count = volume->disk_table.disk_count;
    int error = 0;

    for (unsigned i = 0; i < count && !error; i++)
        error = volume_erase(volume, volume->drives[i]);
    if (!error)
        error =
            store_format(volume, volume->geometry.required_features & LABEL_FORMAT_2 ? FEATURE_FORMAT_2 : 0);
    for (unsigned i = 0; i < count && !error; i++)
        error = volume_write_label(volume, volume->drives[i], volume->disk_table.disks[i].id);
    if (error)
        snprintf(reason, REASON_MAX, "cannot write to the disks: %s", strerror(-error));
    return error;
}

int disks_create_volume(const struct daemon *daemon, const wire_volume_plan *plan, uint64_t *id,
                        char reason[REASON_MAX])
{
    struct volume_layout layout = {
        plan->copies, plan->concatenated,
        COUNT(plan, domains) == COUNT(plan, disks) ? (const char *const *)ITEMS(plan, domains) : NULL,
        plan->data_columns};
    struct disk *disks[DISK_MAX] = {0};
    struct volume *volume;

    if (!*plan->name || strlen(plan->name) > VOLUME_NAME_MAX) {
        snprintf(reason, REASON_MAX, "a volume's name has 1 to %d bytes", VOLUME_NAME_MAX);
        return -EINVAL;
    }
    int error = open_disks(plan, disks, reason);

    if (error)
        return error;
    struct geometry geometry = volume_plan(disks, COUNT(plan, disks));

    /* A head of an earlier release could not serve it. */
    if (members_level(head_members(daemon->head), "filesystem") >= LEVEL_FORMAT_2)
        geometry.required_features = LABEL_FORMAT_2;
    if ((error = volume_design(plan->name, disks, COUNT(plan, disks), &geometry, &layout, &volume, reason)))
        return error;
    for (unsigned i = 0; i < COUNT(plan, disks) && !error; i++)
        error = check_unused(daemon, volume->drives[i], plan->force, reason);
    if (!error && plan->data_columns && !geometry.required_features) {
        snprintf(reason, REASON_MAX, "a head runs a release that knows no parity; update every head first");
        error = -EOPNOTSUPP;
    }
    if (!error)
        error = lay_out(volume, reason);
    *id = volume->id;
    volume_close(volume);
    return error;
}

static int label_disk(const struct daemon *daemon, const struct volume *volume, struct drive *drive,
                      json_t *request, char reason[REASON_MAX])
{
    uint64_t id = random_number() >> 1 | 1;
    uint64_t needed;
    int error = check_unused(daemon, drive, json_is_true(json_object_get(request, "force")), reason);

    if (error)
        return error;
    if ((error = volume_fit_disk(volume, drive->disk->size, &(struct disk_entry){0}, &needed)))
        snprintf(reason, REASON_MAX, "disk %s is too small: it needs at least %u MiB", drive->disk->path,
                 (unsigned)divide_up(needed, MIB));
    else if ((error = volume_erase(volume, drive)) || (error = volume_write_label(volume, drive, id)))
        snprintf(reason, REASON_MAX, "disk %s cannot be written: %s", drive->disk->path, strerror(-error));
    json_object_set_new(request, "label", json_integer((json_int_t)id));
    return error;
}

/* A disk that the volume has refused loses its label again, so that it can be offered anew without force. */
static void offer(const struct daemon *daemon, struct client *client, wire_local call, struct drive *drive,
                  const json_t *request, wire_reply *reply)
{
    struct label label;

    call.as.call.arguments.as.admin_request = json_dumps(request, JSON_COMPACT);
    client_call(client, &call, NULL, reply);
    free(call.as.call.arguments.as.admin_request);
    if (reply->error && !volume_read_label(drive, &label) && !in_use(daemon, &label))
        volume_remove_label(drive);
}

static void add_disk(const struct daemon *daemon, struct client *client, const wire_call *call,
                     json_t *request, wire_reply *reply)
{
    static struct mutex adding;
    const char *path = json_string_value(json_object_get(request, "path"));
    const struct volume *volume = find_volume(daemon, call->file.filesystem);
    char reason[REASON_MAX];
    struct disk *disk;

    snprintf(reason, sizeof reason, "%s",
             volume ? "the request is malformed: it needs a path" : "this head has not found the volume");
    mutex_lock(&adding);
    reply->error = path && volume ? open_disk(path, &disk, reason) : -EINVAL;
    if (!reply->error) {
        struct drive *drive = drive_new(disk);

        if ((reply->error = label_disk(daemon, volume, drive, request, reason)) == 0) {
            *reason = '\0';
            offer(daemon, client, (wire_local){.kind = LOCAL_CALL, .as.call = *call}, drive, request, reply);
        }
        drive_release(drive);
    }
    mutex_unlock(&adding);
    if (*reason)
        reply_set_text(reply, reason);
}

bool disks_take_request(const struct daemon *daemon, struct client *client, const wire_local *call,
                        wire_reply *reply)
{
    if (call->kind != LOCAL_CALL || call->as.call.arguments.kind != CALL_MANAGE)
        return false;
    json_t *request = json_loads(call->as.call.arguments.as.admin_request, 0, NULL);
    const char *name = json_string_value(json_object_get(request, "do"));
    bool adds = name && strcmp(name, "disk-add") == 0;

    if (adds)
        add_disk(daemon, client, &call->as.call, request, reply);
    else if (name && strcmp(name, "disk-remove") == 0 && json_is_true(json_object_get(request, "force")))
        head_declare_disk_lost(daemon->head, call->as.call.file.filesystem,
                               (unsigned)json_integer_value(json_object_get(request, "disk")) - 1);
    json_decref(request);
    return adds;
}
