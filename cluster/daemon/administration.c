#include "daemon/administration.h"

#include <errno.h>
#include <stdio.h>

#include "daemon/config_copy.h"
#include "daemon/disks.h"
#include "daemon/status.h"
#include "rpc/reply.h"
#include "store/store.h"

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
    config_copy_configure(daemon);
    return 0;
}

void administer(struct daemon *daemon, const wire_local *call, wire_reply *reply)
{
    char reason[REASON_MAX] = "";
    char *status = NULL;

    if (call->kind == LOCAL_VOLUME_CREATE)
        reply->error = disks_create_volume(daemon, &call->as.plan, &reply->number, reason);
    else if (call->kind == LOCAL_RELOAD)
        reply->error = reload(daemon, reason);
    else if (!(status = status_render(daemon)))
        reply->error = -ENOMEM;
    reply_set_text(reply, status ? status : reason);
    free(status);
}
