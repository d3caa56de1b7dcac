#include "head/mount.h"

#include <stdlib.h>

#include "base/memory.h"
#include "mds/lock_set.h"

struct locked_file {
    struct table_entry entry;
    wire_handle handle;
    struct list owners;
};

static void tidy(struct mount *mount, struct locked_file *file)
{
    if (file->owners.count)
        return;
    table_remove(&mount->locks, &file->entry);
    free(file);
}

static void remember(const wire_call *call, const wire_reply *reply, void *context)
{
    struct mount *mount = context;
    struct locked_file *file =
        TABLE_FIND(&mount->locks, struct locked_file, call->file.share, call->file.inode);

    (void)reply;
    if (!file) {
        file = memory_new(sizeof *file);
        file->handle = call->file;
        table_add(&mount->locks, &file->entry, call->file.share, call->file.inode);
    }
    lock_set_apply(&file->owners, mount->head->setup.self.head, &call->arguments.as.lock);
    tidy(mount, file);
}

int locks_call(struct mount *mount, const wire_call *call, wire_reply *reply)
{
    return uplink_call(mount, call, reply, call->arguments.as.lock.flags & LOCKING_TEST ? NULL : remember,
                       mount);
}

void locks_end_client(struct mount *mount, const wire_lock *client)
{
    bool had_locks = false;

    table_for_each (struct locked_file, file, &mount->locks) {
        list_for_each (struct lock_owner, owner, &file->owners, link) {
            had_locks |= owner->client == client->client;
            if (owner->client == client->client)
                lock_set_remove(&file->owners, owner);
        }
        tidy(mount, file);
    }
    if (had_locks)
        uplink_call(mount, &(wire_call){.arguments = {.kind = CALL_END_CLIENT, .as.lock = *client}}, NULL,
                    NULL, NULL);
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
    table_for_each (struct locked_file, file, &mount->locks) {
        list_for_each (struct lock_owner, owner, &file->owners, link) {
            wire_held_lock held = {file->handle,
                                   {.client = owner->client,
                                    .address = owner->address,
                                    .owner = owner->owner,
                                    .kind = LOCK_SHARE_MODE,
                                    .flags = owner->mandatory ? LOCKING_MANDATORY : 0,
                                    .access = owner->access,
                                    .deny = owner->deny}};

            ADD(hello, locks) = held;
            report_ranges(hello, held, LOCK_SHARED, &owner->shared);
            report_ranges(hello, held, LOCK_EXCLUSIVE, &owner->exclusive);
        }
    }
}
