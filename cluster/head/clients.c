/* The sessions of liblernas: what each has open, and where each of its calls goes. */
#include "head/file.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "wire/reply.h"

struct opening {
    struct table_entry entry; /* by the file's tag */
    struct file *file;
    unsigned count;
};

struct client {
    struct head *head;
    uint64_t id;
    uint64_t address;
    struct table openings;
};

struct client *client_new(struct head *head)
{
    struct client *client = memory_new(sizeof *client);

    client->head = head;
    client->id = random_number() | 1;
    return client;
}

static wire_lock lock_for(const struct client *client, wire_lock lock)
{
    lock.client = client->id;
    lock.address = client->address;
    return lock;
}

static void end_opening(struct client *client, struct opening *opening)
{
    table_remove(&client->openings, &opening->entry);
    opening->file->opens--;
    file_unreference(opening->file);
    free(opening);
}

void client_end(struct client *client)
{
    wire_lock identity = lock_for(client, (wire_lock){0});

    for (unsigned i = 0; i < client->head->mount_count; i++)
        locks_end_client(client->head->mounts[i], &identity);
    table_for_each (struct opening, opening, &client->openings)
        end_opening(client, opening);
    table_fini(&client->openings);
    free(client);
}

/* Knowing the file is enough: the server keeps it for as long as this head does. */
static int open_file(struct client *client, struct mount *mount, const wire_handle *handle)
{
    struct file *file;
    int error = file_acquire(mount, handle, &(wire_need){.bits = TOKEN_STAT}, &file);

    if (error)
        return error;
    struct opening *opening = TABLE_FIND(&client->openings, struct opening, file->cached.tag, 0);

    if (!opening) {
        opening = memory_new(sizeof *opening);
        opening->file = file;
        table_add(&client->openings, &opening->entry, file->cached.tag, 0);
        file_reference(file);
        file->opens++;
    }
    opening->count++;
    file_release(file);
    return 0;
}

static int close_file(struct client *client, struct mount *mount, const wire_handle *handle)
{
    const struct file *file = file_find(mount, handle);
    struct opening *opening =
        file ? TABLE_FIND(&client->openings, struct opening, file->cached.tag, 0) : NULL;

    if (!opening)
        return -EBADF;
    if (--opening->count == 0)
        end_opening(client, opening);
    return 0;
}

static int getattr(struct mount *mount, const wire_handle *handle, wire_reply *reply)
{
    struct file *file;
    int error = file_acquire(mount, handle, &(wire_need){.bits = TOKEN_STAT}, &file);

    if (error)
        return error;
    ADD(reply, grants) = (wire_grant){.attributes = file_attributes(file)};
    file_release(file);
    return 0;
}

/* A file that this head does not know has nothing to flush, but may be gone, and its data with it. */
static int sync_file(struct mount *mount, const wire_handle *handle)
{
    struct file *file;
    int error = file_acquire(mount, handle, &(wire_need){0}, &file);

    if (error)
        return error;
    file_reference(file);
    file_release(file);
    error = file_flush(file);
    file_unreference(file);
    return error;
}

static int pass_on(struct client *client, struct mount *mount, wire_call call, wire_reply *reply)
{
    enum { TIMES = SET_ACCESSED | SET_MODIFIED | SET_ACCESSED_NOW | SET_MODIFIED_NOW };
    wire_call_kind kind = call.arguments.kind;

    switch (kind) {
    case CALL_LOCK:
        call.arguments.as.lock = lock_for(client, call.arguments.as.lock);
        return locks_call(mount, &call, reply);
    case CALL_SETATTR:
        /* Else a later flush would put the time of an earlier write back. */
        if (call.arguments.as.setting.fields & TIMES && file_find(mount, &call.file) &&
            sync_file(mount, &call.file) == -EINTR)
            return -EINTR;
        break;
    case CALL_ROOT:
    case CALL_LOOKUP:
    case CALL_LIST:
    case CALL_BLOB:
    case CALL_USAGE:
    case CALL_CHECK:
        break;
    default:
        if (kind < CALL_SETATTR || kind > CALL_SHARE_DELETE)
            return -EINVAL;
    }
    int error = uplink_call(mount, &call, reply, NULL, NULL);

    if (reply->usage)
        reply->usage->blocks_free -= MIN(reply->usage->blocks_free, mount->blocks_reserved);
    return error;
}

static int serve_file(struct client *client, struct mount *mount, const wire_local *call,
                      struct staging *staging, wire_reply *reply)
{
    const wire_access *access = &call->as.access;

    switch (call->kind) {
    case LOCAL_CALL:
        return pass_on(client, mount, call->as.call, reply);
    case LOCAL_GETATTR:
        return getattr(mount, &access->file, reply);
    case LOCAL_READ:
        return file_read(mount, access, staging->data, &reply->number);
    case LOCAL_WRITE:
        return file_write(mount, access, staging);
    case LOCAL_SYNC:
        return sync_file(mount, &access->file);
    case LOCAL_RESIZE:
        return file_resize(mount, access);
    case LOCAL_PUNCH:
        return file_punch(mount, access);
    case LOCAL_SEEK:
        return file_seek(mount, access, &reply->number);
    case LOCAL_OPEN:
        return open_file(client, mount, &access->file);
    default:
        return close_file(client, mount, &access->file);
    }
}

/* A filesystem whose disks this head cannot find must not keep an address from serving the others. */
static int tell_every_server(struct client *client, wire_arguments arguments, uint64_t *total)
{
    wire_call call = {.arguments = arguments};
    int error = 0;

    for (unsigned i = 0; i < client->head->mount_count && !error; i++) {
        struct mount *mount = client->head->mounts[i];
        wire_reply reply;

        if (*mount->problem && !mount->volume)
            continue;
        error = uplink_call(mount, &call, &reply, NULL, NULL);
        *total += reply.number;
        WIRE_FREE(wire_reply, &reply);
    }
    return error;
}

static int serve_role(struct head *head, const wire_local *call, wire_reply *reply)
{
    const wire_role *role = &call->as.role;
    struct mount *mount = NULL;
    char reason[REASON_MAX] = "";
    int error = 0;

    for (unsigned i = 0; i < head->config.filesystem_count; i++) {
        if (strcmp(head->config.filesystems[i].name, role->filesystem) == 0)
            mount = head_find_mount(head, head->config.filesystems[i].id);
    }
    if (!mount) {
        snprintf(reason, sizeof reason, "there is no filesystem \"%s\"", role->filesystem);
        error = -ENOENT;
    } else if (call->kind == LOCAL_RELOCATE) {
        error = steward_relocate(mount, (struct head_id){role->head}, reason);
    } else {
        reply->number = mount->config.id;
    }
    reply_set_text(reply, reason);
    return error;
}

static int serve(struct client *client, const wire_local *call, struct staging *staging, wire_reply *reply)
{
    if (call->kind <= LOCAL_CLOSE) {
        const wire_handle *file = call->kind == LOCAL_CALL ? &call->as.call.file : &call->as.access.file;
        struct mount *mount = head_find_mount(client->head, file->filesystem);

        if (!mount)
            return -ESTALE;
        /* Room in the cache is for all filesystems, so a call does not sit on it while its own has no server.
         */
        if ((call->kind == LOCAL_READ || call->kind == LOCAL_WRITE) &&
            !uplink_await_lease_interruptibly(mount))
            return -EINTR;
        int error = serve_file(client, mount, call, staging, reply);

        if (error != -EINTR)
            uplink_await_lease(mount);
        return error;
    }
    if (call->kind == LOCAL_SERVE_ADDRESS)
        client->address = checksum(call->as.address, strlen(call->as.address)) | 1;
    if (call->kind == LOCAL_SERVE_ADDRESS || call->kind == LOCAL_END_RECLAIM) {
        wire_arguments arguments = {call->kind == LOCAL_END_RECLAIM ? CALL_END_RECLAIM : CALL_COUNT_PINS,
                                    .as.lock = lock_for(client, (wire_lock){0})};

        return client->address ? tell_every_server(client, arguments, &reply->number) : -EINVAL;
    }
    if (call->kind == LOCAL_FENCED)
        return tell_every_server(client, (wire_arguments){CALL_FENCED, .as.fenced = call->as.fenced},
                                 &reply->number);
    return call->kind <= LOCAL_RELOCATE ? serve_role(client->head, call, reply) : -EINVAL;
}

void client_call(struct client *client, const wire_local *call, struct staging *staging, wire_reply *reply)
{
    struct crew *calls = &client->head->calls;

    crew_join(calls);
    reply->error = client->head->stopping ? -ENOTCONN : serve(client, call, staging, reply);
    crew_leave(calls);
}
