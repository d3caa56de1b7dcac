/* The calls that concern the daemon, and no filesystem that it serves. */
#include "daemon/daemon.h"

#include <errno.h>
#include <stdio.h>

#include "store/store.h"
#include "wire/reply.h"

static int check_unused(const struct daemon *daemon, struct disk *disk, bool force, char reason[REASON_MAX])
{
    const struct head_config *config = &daemon->settings.config;
    struct label label;
    char what[128];
    int found;

    if (volume_read_label(disk, &label) == 0) {
        for (unsigned i = 0; i < config->filesystem_count; i++) {
            if (config->filesystems[i].id == label.stamp.filesystem) {
                snprintf(reason, REASON_MAX, "disk %s belongs to volume \"%s\", which is in use", disk->path,
                         label.name);
                return -EBUSY;
            }
        }
        found = 1;
        snprintf(what, sizeof what, "the lernas volume \"%s\"", label.name);
    } else {
        found = host_identify_disk(disk, what, sizeof what);
    }
    if (found < 0)
        snprintf(reason, REASON_MAX, "disk %s cannot be read", disk->path);
    else if (host_disk_in_use(disk))
        snprintf(reason, REASON_MAX, "disk %s is mounted, or otherwise in use on this head", disk->path);
    else if (found && !force)
        snprintf(reason, REASON_MAX, "disk %s holds %s; use --force to overwrite it", disk->path, what);
    else
        return 0;
    return found < 0 ? found : found && !force ? -EEXIST : -EBUSY;
}

static int open_disks(const struct daemon *daemon, const wire_volume_plan *plan, struct disk **disks,
                      char reason[REASON_MAX])
{
    for (unsigned i = 0; i < COUNT(plan, disks); i++) {
        const char *path = ITEMS(plan, disks)[i];
        int error = host_open_disk(path, &disks[i]);

        if (error) {
            snprintf(reason, REASON_MAX, "disk %s: %s", path, strerror(-error));
            return error;
        }
        for (unsigned j = 0; j < i; j++) {
            if (host_same_disk(disks[j], disks[i])) {
                snprintf(reason, REASON_MAX, "%s and %s are the same disk", disks[j]->path, path);
                return -EINVAL;
            }
        }
        error = check_unused(daemon, disks[i], plan->force, reason);
        if (error)
            return error;
    }
    return 0;
}

static int lay_out(const wire_volume_plan *plan, struct disk *const *disks, uint64_t *id,
                   char reason[REASON_MAX])
{
    struct geometry geometry = volume_plan(disks, COUNT(plan, disks), plan->copies);
    struct volume *volume;
    int error = volume_design(disks, &geometry, &volume, reason);

    if (error)
        return error;
    if ((error = volume_erase(volume)) || (error = store_format(volume)) ||
        (error = volume_write_labels(volume, plan->name)))
        snprintf(reason, REASON_MAX, "cannot write to the disks: %s", strerror(-error));
    *id = volume->id;
    free(volume);
    return error;
}

static int create_volume(const struct daemon *daemon, const wire_volume_plan *plan, uint64_t *id,
                         char reason[REASON_MAX])
{
    struct disk *disks[DISK_MAX] = {0};

    if (!*plan->name || strlen(plan->name) > VOLUME_NAME_MAX) {
        snprintf(reason, REASON_MAX, "a volume's name has 1 to %d bytes", VOLUME_NAME_MAX);
        return -EINVAL;
    }
    int error = open_disks(daemon, plan, disks, reason);

    if (!error)
        error = lay_out(plan, disks, id, reason);
    for (unsigned i = 0; i < DISK_MAX && disks[i]; i++)
        disks[i]->close(disks[i]);
    return error;
}

static int reload(struct daemon *daemon, char reason[REASON_MAX])
{
    struct settings settings;
    int error = settings_read(daemon->config_path, &settings, reason);

    if (error)
        return error;
    if (!head_id_equal(settings.head, daemon->self.head)) {
        snprintf(reason, REASON_MAX, "head: it changes only with a restart");
        settings_free(&settings);
        return -EINVAL;
    }
    settings_free(&daemon->settings);
    daemon->settings = settings;
    host_set_disk_patterns(settings.disk_patterns, settings.disk_pattern_count);
    head_configure(daemon->head, &settings.config);
    return 0;
}

void administer(struct daemon *daemon, const wire_local *call, wire_reply *reply)
{
    char reason[REASON_MAX] = "";
    char *status = NULL;

    if (call->kind == LOCAL_VOLUME_CREATE)
        reply->error = create_volume(daemon, &call->as.plan, &reply->number, reason);
    else if (call->kind == LOCAL_RELOAD)
        reply->error = reload(daemon, reason);
    else if (!(status = status_render(daemon)))
        reply->error = -ENOMEM;
    reply_set_text(reply, status ? status : reason);
    free(status);
}
