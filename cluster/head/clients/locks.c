#include "head/clients/locks.h"

#include <errno.h>
#include <stdlib.h>

#include "base/memory.h"
#include "common/lock_set.h"
#include "head/clients/client.h"
#include "head/clients/events.h"
#include "head/clients/leases.h"
#include "head/mount/mount.h"
#include "head/uplink/uplink.h"
#include "membership/release.h"

/* Each range counts, and each owner. All of a head's must fit its report to the next server, and a lock that
 * meets another walks over the owners of its file. */
enum { LOCKS_MAX = 1 << 19, FILE_LOCKS_MAX = 1 << 14 };

struct locked_file {
    struct table_entry entry;
    wire_handle handle;
    struct lock_set locks;
    size_t lock_count;
};

struct head_locks {
    struct table files;
    size_t count;
};

struct head_locks *head_locks_new(void)
{
    return memory_new(sizeof(struct head_locks));
}

static void tidy(struct mount *mount, struct locked_file *file)
{
    mount->locks->count -= file->lock_count;
    file->lock_count = file->locks.all.owners + file->locks.range_count;
    mount->locks->count += file->lock_count;
    if (file->lock_count)
        return;
    table_remove(&mount->locks->files, &file->entry);
    free(file);
}

static void remember(const wire_call *call, const wire_reply *reply, void *context)
{
    struct mount *mount = context;
    struct locked_file *file =
        TABLE_GET(&mount->locks->files, struct locked_file, call->file.share, call->file.inode);

    (void)reply;
    if (!file->lock_count)
        file->handle = call->file;
    lock_set_apply(&file->locks, mount->head->setup.self.head, &call->arguments.as.lock);
    tidy(mount, file);
}

static wire_call call_for(const struct client *client, const wire_handle *file, wire_lock lock)
{
    lock.client = client->id;
    lock.address = client->serves_smb && lock.flags & LOCKING_PERSISTENT ? lock.owner : client->address;
    lock.flags = (lock.flags & ~(uint32_t)LOCKING_SMB) | (client->serves_smb ? LOCKING_SMB : 0U);
    return (wire_call){.file = *file, .arguments = {.kind = CALL_LOCK, .as.lock = lock}};
}

static void remember_creation(const wire_call *call, const wire_reply *reply, void *mount)
{
    remember(&(wire_call){.file = reply_subject(reply)->handle,
                          .arguments.as.lock = *call->arguments.as.creation.share_mode},
             reply, mount);
}

int locks_create(struct client *client, struct mount *mount, const wire_call *call, wire_reply *reply)
{
    wire_lock mode = call_for(client, &call->file, *call->arguments.as.creation.share_mode).arguments.as.lock;
    wire_call creation = *call;

    if (mount->locks->count >= LOCKS_MAX)
        return -ENOLCK;
    mode.kind = LOCK_SHARE_MODE;
    creation.arguments.as.creation.share_mode = &mode;
    return uplink_call(mount, &creation, reply, remember_creation, mount);
}

static struct lock_owner *find_owner(struct mount *mount, const wire_handle *handle, const wire_lock *lock,
                                     struct locked_file **file)
{
    *file = TABLE_FIND(&mount->locks->files, struct locked_file, handle->share, handle->inode);
    return *file ? lock_set_owner(&(*file)->locks, lock) : NULL;
}

/* Unlocking the middle of a range makes two of it. What was held through another head may be reclaimed. */
static bool is_one_too_many(struct mount *mount, const wire_handle *handle, const wire_lock *lock)
{
    struct locked_file *file;
    const struct lock_owner *owner = find_owner(mount, handle, lock, &file);
    struct range range = range_from_wire(lock->range);
    struct range around = {range.start - 1, range.end + 1};

    if (lock->flags & (LOCKING_TEST | LOCKING_RECLAIM) ||
        (mount->locks->count < LOCKS_MAX && (!file || file->lock_count < FILE_LOCKS_MAX)))
        return false;
    if (lock->kind == LOCK_SHARE_MODE)
        return !owner && (lock->access || lock->deny);
    return lock->kind != LOCK_NONE ||
           (owner && range.start && range.end != RANGE_END &&
            (ranges_cover(&owner->shared, around) || ranges_cover(&owner->exclusive, around)));
}

/* An SMB client with a write lease keeps its locks to itself, and one with any lease keeps files open that
 * its programs have closed. So a foreign lock breaks the first, and a refusal by a share mode the second. */
int locks_call(struct client *client, struct mount *mount, const wire_handle *file, wire_lock lock,
               wire_reply *reply)
{
    wire_call call = call_for(client, file, lock);
    int error;

    if (lock.flags & LOCKING_PERSISTENT && (error = uplink_require_level(mount, LEVEL_PERSISTENT_HANDLES)))
        return error;
    if (lock.flags & LOCKING_DELEGATION && (error = uplink_require_level(mount, LEVEL_DELEGATIONS)))
        return error;
    if (is_one_too_many(mount, file, &call.arguments.as.lock))
        return -ENOLCK;
    answer_hook *arrived = lock.flags & LOCKING_TEST ? NULL : remember;
    bool takes_range = lock.kind == LOCK_SHARED || lock.kind == LOCK_EXCLUSIVE;

    error = takes_range && !client->serves_smb ? leases_break_all(mount, file, LEASE_READ) : 0;
    if (error)
        return error;
    error = uplink_call(mount, &call, reply, arrived, mount);
    bool refused_by_smb =
        error == -EBUSY && !client->serves_smb && reply->conflict && reply->conflict->flags & LOCKING_SMB;

    if (!refused_by_smb || leases_break_all(mount, file, LEASE_NONE))
        return error;
    WIRE_FREE(wire_reply, reply);
    return uplink_call(mount, &call, reply, arrived, mount);
}

void locks_end_share_mode(struct client *client, struct mount *mount, const wire_handle *file, uint64_t owner)
{
    wire_call call = call_for(client, file, (wire_lock){.owner = owner, .kind = LOCK_SHARE_MODE});

    if (!find_owner(mount, file, &call.arguments.as.lock, &(struct locked_file *){0}))
        return;
    remember(&call, NULL, mount);
    uplink_send(mount, &(wire_upward){.kind = UP_REQUEST, .as.request.call = call});
}

void locks_end_client(struct client *client, struct mount *mount)
{
    wire_arguments arguments = {CALL_END_CLIENT,
                                .as.lock = {.client = client->id, .address = client->address}};
    bool had_locks = false;

    table_for_each (struct locked_file, file, &mount->locks->files) {
        table_for_each (struct lock_owner, owner, &file->locks.owners) {
            had_locks |= owner->client == client->id;
            if (owner->client == client->id)
                lock_set_remove(&file->locks, owner);
        }
        tidy(mount, file);
    }
    if (had_locks)
        uplink_call(mount, &(wire_call){.arguments = arguments}, NULL, NULL, NULL);
}

static void tell_owner(struct mount *mount, const struct locked_file *file, const struct lock_owner *owner,
                       wire_event_kind kind)
{
    clients_for_each (client, mount->head) {
        if (client->id == owner->client)
            event_post(client, (wire_event){.kind = kind, .file = file->handle, .number = owner->owner});
    }
}

void locks_recall_delegation(struct mount *mount, const wire_held_lock *delegation)
{
    struct locked_file *file;
    const struct lock_owner *owner = find_owner(mount, &delegation->file, &delegation->lock, &file);

    if (owner)
        tell_owner(mount, file, owner, EVENT_DELEGATION);
}

void locks_broken(struct mount *mount, const wire_held_lock *broken)
{
    struct locked_file *file;
    struct lock_owner *owner = find_owner(mount, &broken->file, &broken->lock, &file);

    if (!owner)
        return;
    tell_owner(mount, file, owner, EVENT_LOCK_BROKEN);
    lock_set_remove(&file->locks, owner);
    tidy(mount, file);
}

static void report_ranges(wire_hello *hello, wire_held_lock held, wire_lock_kind kind,
                          const struct ranges *ranges)
{
    held.lock.kind = kind;
    for (size_t i = 0; i < ranges->count; i++) {
        held.lock.range = range_to_wire(ranges->items[i]);
        ADD(hello, locks) = held;
    }
}

void locks_report(const struct mount *mount, wire_hello *hello)
{
    table_for_each (struct locked_file, file, &mount->locks->files) {
        table_for_each (struct lock_owner, owner, &file->locks.owners) {
            wire_held_lock held = {file->handle, lock_owner_describe(owner)};

            ADD(hello, locks) = held;
            report_ranges(hello, held, LOCK_SHARED, &owner->shared);
            report_ranges(hello, held, LOCK_EXCLUSIVE, &owner->exclusive);
        }
    }
}
