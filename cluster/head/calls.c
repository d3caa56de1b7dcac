/* The sessions of liblernas, and where each of their calls goes. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/trace.h"
#include "head/cache/file.h"
#include "head/cache/pages.h"
#include "head/clients/client.h"
#include "head/clients/events.h"
#include "head/clients/leases.h"
#include "head/clients/locks.h"
#include "head/clients/notes.h"
#include "head/clients/open_files.h"
#include "head/clients/watches.h"
#include "head/head.h"
#include "head/io/flush.h"
#include "head/io/log.h"
#include "head/io/read.h"
#include "head/io/resize.h"
#include "head/io/transactions.h"
#include "head/io/write.h"
#include "head/mount/mount.h"
#include "head/role_manager.h"
#include "head/space/allocator.h"
#include "head/tokens/listings.h"
#include "head/tokens/tokens.h"
#include "head/uplink/uplink.h"
#include "membership/release.h"
#include "rpc/names.h"
#include "rpc/reply.h"

#define RECALL_PAUSE_MIN (2 * MILLISECOND)
#define RECALL_PAUSE_MAX (250 * MILLISECOND)
#define NFS_PATIENCE (500 * MILLISECOND)

struct client *client_new(struct head *head)
{
    struct client *client = memory_new(sizeof *client);

    client->head = head;
    client->id = random_number() | 1;
    clients_add(client);
    return client;
}

void client_end(struct client *client)
{
    open_files_end(client);
    for (unsigned i = 0; i < client->head->mount_count; i++)
        locks_end_client(client, client->head->mounts[i]);
    clients_remove(client);
    watches_end(client);
    events_end(client);
    free(client);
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

static int create_for_smb(struct client *client, struct mount *mount, const wire_call *call,
                          wire_reply *reply)
{
    const wire_creation *creation = &call->arguments.as.creation;
    int error = locks_create(client, mount, call, reply);

    if (error)
        return error;
    const wire_handle *file = &reply_subject(reply)->handle;

    if ((error = open_file_add(client, mount, file)))
        locks_end_share_mode(client, mount, file, creation->share_mode->owner);
    else if (creation->lease)
        open_file_set_lease(client, mount, file, creation->lease, &reply->number);
    return error;
}

static answer_hook *hook_for(wire_call_kind kind)
{
    if (kind == CALL_LIST)
        return listing_take;
    return kind == CALL_CREATE ? listing_take_creation : NULL;
}

static int pass_on(struct client *client, struct mount *mount, const wire_call *call, wire_reply *reply)
{
    enum { TIMES = SET_ACCESSED | SET_MODIFIED | SET_ACCESSED_NOW | SET_MODIFIED_NOW };
    wire_call_kind kind = call->arguments.kind;
    int error;

    switch (kind) {
    case CALL_LOCK:
        return locks_call(client, mount, &call->file, call->arguments.as.lock, reply);
    case CALL_CREATE:
        if (call->arguments.as.creation.share_mode)
            return create_for_smb(client, mount, call, reply);
        break;
    case CALL_SETATTR:
        /* Else a later flush would put the time of an earlier write back. */
        if (call->arguments.as.setting.fields & TIMES && file_find(mount, &call->file) &&
            file_sync(mount, &call->file, SYNC_BEFORE_SETATTR) == -EINTR)
            return -EINTR;
        break;
    case CALL_USAGE:
        log_catch_up(mount);
        break;
    case CALL_RECEIPTS:
        if ((error = uplink_require_level(mount, LEVEL_RECEIPTS)))
            return error == -EOPNOTSUPP ? 0 : error;
        break;
    case CALL_NOTE:
        notes_send(mount, call);
        return 0;
    case CALL_SEND:
    case CALL_RECEIVE:
        client->replicates = true;
        if ((error = uplink_require_level(mount, LEVEL_REPLICAS)))
            return error;
        break;
    case CALL_ROOT:
    case CALL_LOOKUP:
    case CALL_LIST:
    case CALL_BLOB:
    case CALL_CHECK:
    case CALL_STREAMS:
        break;
    default:
        if (!call_takes_effect_once(kind) || kind >= CALL_TRANSACT)
            return -EINVAL;
    }
    error = uplink_call(mount, call, reply, hook_for(kind), mount);
    if (reply->usage)
        reply->usage->blocks_free -= MIN(reply->usage->blocks_free, allocator_reserved(mount));
    return error;
}

static int admit_and_pass_on(struct client *client, struct mount *mount, wire_call call, wire_reply *reply)
{
    u_int groups[WIRE_IDENTITY_MAX];
    int error = shm_admit(cache_shared(mount->cache), &call.file, &call.who, groups);

    call.receipt.session = client->id;
    notes_settle_origin(mount, &call);
    return error ? error : pass_on(client, mount, &call, reply);
}

static int open_for_smb(struct client *client, struct mount *mount, const wire_smb_open *open,
                        wire_reply *reply)
{
    wire_lock mode = open->share_mode;
    int error = open_file_add(client, mount, &open->file);

    mode.kind = LOCK_SHARE_MODE;
    if (error)
        return error;
    if (mode.access || mode.deny)
        error = locks_call(client, mount, &open->file, mode, NULL);
    if (error)
        open_file_drop(client, mount, &open->file);
    else if (open->lease)
        open_file_set_lease(client, mount, &open->file, open->lease, &reply->number);
    return error;
}

static int serve_update(struct mount *mount, const wire_local *call, struct staging *staging,
                        wire_reply *reply)
{
    int error = transactions_serve(mount, call, staging, reply);

    if (!error)
        notes_send_for_update(mount, call);
    return error;
}

static int serve_file(struct client *client, struct mount *mount, const wire_local *call,
                      struct staging *staging, wire_reply *reply)
{
    const wire_access *access = &call->as.access;

    switch (call->kind) {
    case LOCAL_CALL:
        return admit_and_pass_on(client, mount, call->as.call, reply);
    case LOCAL_GETATTR:
        return getattr(mount, &access->file, reply);
    case LOCAL_READ:
        return file_read(mount, access, staging->data, &reply->number);
    case LOCAL_LIST:
        return listing_extend(mount, access);
    case LOCAL_WRITE:
        return file_write(mount, access, staging);
    case LOCAL_SYNC:
        return file_sync(mount, &access->file, SYNC_STABLE);
    case LOCAL_RESIZE:
        return file_resize(mount, access);
    case LOCAL_PUNCH:
        return file_punch(mount, access);
    case LOCAL_SEEK:
        return file_seek(mount, access, &reply->number);
    case LOCAL_OPEN:
        return open_file_add(client, mount, &access->file);
    case LOCAL_LEASE:
        return open_file_set_lease(client, mount, &access->file, access->flags, &reply->number);
    case LOCAL_WATCH:
        return watch_set(client, mount, &access->file, access->flags);
    case LOCAL_OPEN_SMB:
        return open_for_smb(client, mount, &call->as.open, reply);
    case LOCAL_CLOSE_SMB:
        locks_end_share_mode(client, mount, &call->as.open.file, call->as.open.share_mode.owner);
        return open_file_drop(client, mount, &call->as.open.file);
    case LOCAL_CLOSE:
        return open_file_drop(client, mount, &access->file);
    case LOCAL_FETCH:
    case LOCAL_APPEND:
    case LOCAL_TRANSACT:
        return serve_update(mount, call, staging, reply);
    default:
        return -EINVAL;
    }
}

/* What SMB clients may go on caching beside a foreign call. */
static wire_lease lease_beside(const wire_local *call)
{
    switch (call->kind) {
    case LOCAL_WRITE:
    case LOCAL_RESIZE:
    case LOCAL_PUNCH:
    case LOCAL_APPEND:
        return LEASE_NONE;
    case LOCAL_CLOSE:
        return LEASE_WRITE;
    case LOCAL_CALL:
        return call->as.call.arguments.kind == CALL_REMOVE || call->as.call.arguments.kind == CALL_RENAME
                   ? LEASE_NONE
                   : LEASE_READ;
    default:
        return LEASE_READ;
    }
}

/* LEASE3. The answer must reflect the writes that an SMB client sends as it gives its lease up. */
static int serve_foreign(struct client *client, struct mount *mount, const wire_local *call,
                         struct staging *staging, wire_reply *reply)
{
    leases_yield(mount, local_call_file(call), lease_beside(call));
    int error = serve_file(client, mount, call, staging, reply);

    leases_yield(mount, local_call_file(call), lease_beside(call));
    for (wire_grant *grant = ITEMS(reply, grants); grant < ITEMS(reply, grants) + COUNT(reply, grants);
         grant++) {
        const struct file *file = file_find(mount, &grant->attributes.handle);

        if (!file || !file->leases.count)
            continue;
        leases_yield(mount, &grant->attributes.handle, lease_beside(call));
        if ((file = file_find(mount, &grant->attributes.handle)))
            grant->attributes = file_attributes(file);
    }
    return error;
}

/* Nothing is held while a file comes back from the archive, or its disk is out. An NFS server has its client
 * wait instead. */
static int serve_when_online(struct client *client, struct mount *mount, const wire_local *call,
                             struct staging *staging, wire_reply *reply)
{
    uint64_t began = clock_now();

    for (uint64_t pause = RECALL_PAUSE_MIN;; pause = MIN(2 * pause, RECALL_PAUSE_MAX)) {
        int error = (client->serves_smb ? serve_file : serve_foreign)(client, mount, call, staging, reply);

        if (error != -EINPROGRESS || (client->address && clock_now() > began + NFS_PATIENCE))
            return error;
        WIRE_FREE(wire_reply, reply);
        *reply = (wire_reply){0};
        fiber_sleep(pause);
        if (client->head->stopping)
            return -ENOTCONN;
        if (fiber_interrupted())
            return -EINTR;
    }
}

static int serve_mount(struct client *client, const wire_local *call, struct staging *staging,
                       wire_reply *reply)
{
    struct mount *mount = head_find_mount(client->head, local_call_file(call)->filesystem);

    if (!mount)
        return -ESTALE;
    /* Room in the cache is for all filesystems, so a call does not sit on it while its own has no server. */
    if ((call->kind == LOCAL_READ || call->kind == LOCAL_WRITE) && !uplink_await_lease(mount, INTERRUPTIBLY))
        return -EINTR;
    int error = serve_when_online(client, mount, call, staging, reply);

    if (error != -EINTR)
        uplink_await_lease(mount, TO_THE_END);
    return error;
}

/* A filesystem whose disks this head cannot find must not keep an address from serving the others. */
static int tell_every_server(struct client *client, wire_arguments arguments, uint64_t *total)
{
    wire_call call = {.arguments = arguments};
    int error = 0;

    for (unsigned i = 0; i < client->head->mount_count && !error; i++) {
        struct mount *mount = client->head->mounts[i];
        wire_reply reply;

        if (*mount->problem && !mount->ready)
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
        error = role_manager_relocate(mount, (struct head_id){role->head}, reason);
    } else {
        reply->number = mount->config.id;
    }
    reply_set_text(reply, reason);
    return error;
}

static int serve_address(struct client *client, wire_call_kind kind, wire_reply *reply)
{
    wire_arguments arguments = {kind, .as.lock = {.client = client->id, .address = client->address}};

    return client->address ? tell_every_server(client, arguments, &reply->number) : -EINVAL;
}

static int serve(struct client *client, const wire_local *call, struct staging *staging, wire_reply *reply)
{
    switch (call->kind) {
    case LOCAL_SERVE_ADDRESS:
        client->address = checksum(call->as.address, strlen(call->as.address)) | 1;
        events_listen(client);
        return serve_address(client, CALL_COUNT_PINS, reply);
    case LOCAL_END_RECLAIM:
        return serve_address(client, CALL_END_RECLAIM, reply);
    case LOCAL_SERVE_SMB:
        client->serves_smb = client->listens = true;
        return 0;
    case LOCAL_FENCED:
        return tell_every_server(client, (wire_arguments){CALL_FENCED, .as.fenced = call->as.fenced},
                                 &reply->number);
    case LOCAL_FIND:
    case LOCAL_RELOCATE:
        return serve_role(client->head, call, reply);
    default:
        return call->kind < LOCAL_SERVE_ADDRESS ? serve_mount(client, call, staging, reply) : -EINVAL;
    }
}

void client_call(struct client *client, const wire_local *call, struct staging *staging, wire_reply *reply)
{
    struct head *head = client->head;
    uint64_t began = head->config.trace ? clock_now() : 0;

    /* A head that stops does not wait for these. */
    if (call->kind == LOCAL_EVENTS) {
        int error = events_await(client, reply);

        reply->error = error;
        return;
    }
    *request_context() = (struct request_context){.trace = began ? random_number() | 1 : 0,
                                                  .foreign = !client->serves_smb,
                                                  .unasked = client->replicates};
    wait_group_add(&head->calls);
    reply->error = head->stopping ? -ENOTCONN : serve(client, call, staging, reply);
    wait_group_done(&head->calls);
    trace("%s gives %d after %" PRIu64 " us", local_call_name(call), reply->error,
          (clock_now() - began) / MICROSECOND);
    *request_context() = (struct request_context){0};
}
