#include "head/clients/watches.h"

#include <errno.h>
#include <stdlib.h>

#include "base/memory.h"
#include "head/clients/client.h"
#include "head/clients/events.h"
#include "head/mount/mount.h"
#include "head/uplink/uplink.h"

struct watched {
    struct table_entry entry;
    wire_handle directory;
    wire_watch scope;
};

static struct watched *find_watch(const struct client *client, const struct mount *mount, uint64_t share,
                                  uint64_t inode)
{
    return TABLE_FIND(&client->watches, struct watched, share ^ mount->config.id, inode);
}

static void watch_free(struct client *client, struct watched *watched)
{
    table_remove(&client->watches, &watched->entry);
    free(watched);
}

int watch_set(struct client *client, struct mount *mount, const wire_handle *directory, wire_watch scope)
{
    struct watched *watched = find_watch(client, mount, directory->share, directory->inode);

    if (watched)
        watch_free(client, watched);
    if (scope == WATCH_NONE || scope > WATCH_SUBTREE)
        return scope ? -EINVAL : 0;
    watched = memory_copy(&(struct watched){.directory = *directory, .scope = scope}, sizeof *watched);
    table_add(&client->watches, &watched->entry, directory->share ^ mount->config.id, directory->inode);
    events_listen(client);
    return uplink_call(mount, &(wire_call){.file = *directory, .arguments.kind = CALL_WATCH}, NULL, NULL,
                       NULL);
}

void watches_end(struct client *client)
{
    table_for_each (struct watched, watched, &client->watches)
        watch_free(client, watched);
    table_fini(&client->watches);
}

static bool watches_share(const struct client *client, const struct mount *mount, uint64_t share)
{
    table_for_each (struct watched, watched, &client->watches) {
        if (watched->directory.filesystem == mount->config.id &&
            (!share || watched->directory.share == share))
            return true;
    }
    return false;
}

static void tell_watchers(struct client *client, const struct mount *mount, const wire_notice *notice)
{
    wire_event event = notice->event;
    char *end = notice->event.path + strlen(notice->event.path);

    for (unsigned depth = 0; depth < COUNT(notice, ancestors) && end > notice->event.path; depth++) {
        const struct watched *watched =
            find_watch(client, mount, event.file.share, ITEMS(notice, ancestors)[depth]);

        end = memrchr(notice->event.path, '/', (size_t)(end - notice->event.path));
        event.path = end ? end + 1 : notice->event.path;
        if (watched && (!depth || watched->scope == WATCH_SUBTREE)) {
            event.file = watched->directory;
            event_post(client, event);
        }
        if (!end)
            break;
    }
}

void watches_take_notice(struct mount *mount, const wire_notice *notice)
{
    bool wanted = false;

    clients_for_each (client, mount->head) {
        wanted = wanted || watches_share(client, mount, notice->event.file.share);
        if (client->watches.entries.count)
            tell_watchers(client, mount, notice);
    }
    if (!wanted)
        uplink_send(mount, &(wire_upward){.kind = UP_UNWATCH, .as.share = notice->event.file.share});
}

void watches_server_changed(struct mount *mount)
{
    clients_for_each (client, mount->head) {
        if (watches_share(client, mount, 0))
            event_post(client, (wire_event){.kind = EVENT_OVERFLOW});
    }
}

void watches_report(const struct mount *mount, wire_hello *hello)
{
    clients_for_each (client, mount->head) {
        table_for_each (struct watched, watched, &client->watches) {
            if (watched->directory.filesystem == mount->config.id)
                ADD(hello, watched_shares) = watched->directory.share;
        }
    }
}
