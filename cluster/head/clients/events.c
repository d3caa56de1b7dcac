/* What a client is told unasked, and the directories that it watches. */
#include "head/clients/client.h"

#include <errno.h>
#include <stdlib.h>

#include "base/memory.h"

/* Of changes. Beyond that, one overflow stands for the rest. The others are as many as leases and locks. */
enum { CHANGES_QUEUED_MAX = 256, EVENTS_AT_ONCE = 400 };

struct watched {
    struct table_entry entry;
    wire_handle directory;
    wire_watch scope;
};

void event_post(struct client *client, wire_event event)
{
    wire_reply *queue = &client->events;
    const char *path = event.path ? event.path : "";

    if (event.kind == EVENT_CHANGE && COUNT(queue, events) >= CHANGES_QUEUED_MAX) {
        event = (wire_event){.kind = EVENT_OVERFLOW};
        path = "";
    }
    if (!client->listens || (event.kind == EVENT_OVERFLOW && queue->number))
        return;
    queue->number |= event.kind == EVENT_OVERFLOW;
    event.path = memory_copy(path, strlen(path) + 1);
    ADD(queue, events) = event;
    condition_wake(&client->event_posted);
}

int events_await(struct client *client, wire_reply *reply)
{
    client->listens = true;
    while (!COUNT(&client->events, events)) {
        if (!condition_wait_interruptibly(&client->event_posted))
            return -EINTR;
    }
    *reply = client->events;
    client->events = (wire_reply){0};
    for (unsigned i = EVENTS_AT_ONCE; i < COUNT(reply, events); i++)
        ADD(&client->events, events) = ITEMS(reply, events)[i];
    COUNT(reply, events) = MIN(COUNT(reply, events), EVENTS_AT_ONCE);
    return 0;
}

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
    client->listens = true;
    return uplink_call(mount, &(wire_call){.file = *directory, .arguments.kind = CALL_WATCH}, NULL, NULL,
                       NULL);
}

void watches_end(struct client *client)
{
    table_for_each (struct watched, watched, &client->watches)
        watch_free(client, watched);
    table_fini(&client->watches);
    WIRE_FREE(wire_reply, &client->events);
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

void watches_hear(struct mount *mount, const wire_notice *notice)
{
    bool wanted = false;

    list_for_each (struct client, client, &mount->head->clients, link) {
        wanted = wanted || watches_share(client, mount, notice->event.file.share);
        if (client->watches.entries.count)
            tell_watchers(client, mount, notice);
    }
    if (!wanted)
        uplink_send(mount, &(wire_upward){.kind = UP_UNWATCH, .as.share = notice->event.file.share});
}

void watches_server_changed(struct mount *mount)
{
    list_for_each (struct client, client, &mount->head->clients, link) {
        if (watches_share(client, mount, 0))
            event_post(client, (wire_event){.kind = EVENT_OVERFLOW});
    }
}

void watches_report(const struct mount *mount, wire_hello *hello)
{
    list_for_each (struct client, client, &mount->head->clients, link) {
        table_for_each (struct watched, watched, &client->watches) {
            if (watched->directory.filesystem == mount->config.id)
                ADD(hello, watched_shares) = watched->directory.share;
        }
    }
}
