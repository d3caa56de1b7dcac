#include "head/tokens/tokens.h"

#include <errno.h>
#include <stdlib.h>

#include "base/memory.h"
#include "head/cache/block_map.h"
#include "head/cache/dirty_files.h"
#include "head/cache/file.h"
#include "head/cache/name_filter.h"
#include "head/cache/pages.h"
#include "head/mount/mount.h"
#include "head/uplink/uplink.h"

/* Idle files that are looked at, to make room, for each file that an answer grants. */
enum { EVICTION_TRIES = 4 };

/* A hello lists every file, and a takeover waits for it. Idle ones beyond so many are dropped first. */
enum { REPORTED_FILES_MAX = 50000 };

struct tokens {
    struct table files; /* least recently used first */
};

struct token_budget {
    size_t files_max;
    uint64_t files_added; /* since the arbiter last asked */
};

struct token_budget *token_budget_new(void)
{
    return memory_new(sizeof(struct token_budget));
}

void tokens_set_limit(struct head *head, size_t files)
{
    head->token_budget->files_max = files;
}

uint64_t tokens_take_activity(struct head *head)
{
    uint64_t files = head->token_budget->files_added;

    head->token_budget->files_added = 0;
    return files;
}

struct tokens *tokens_new(void)
{
    return memory_new(sizeof(struct tokens));
}

size_t tokens_count_files(const struct mount *mount)
{
    return mount->tokens->files.entries.count;
}

struct file *file_by_number(const struct mount *mount, const wire_handle *handle)
{
    return TABLE_FIND(&mount->tokens->files, struct file, handle->share, handle->inode);
}

struct file *file_find(const struct mount *mount, const wire_handle *handle)
{
    struct file *file = file_by_number(mount, handle);

    return file && handle->generation == file->served.handle.generation ? file : NULL;
}

static void forget(struct file *file)
{
    struct mount *mount = file->mount;

    assert(!file->references);
    cache_withdraw_file(mount->cache, &file->cached);
    file_discard(file);
    map_drop(file, RANGE_ALL);
    uplink_send(mount,
                &(wire_upward){.kind = UP_RELEASE, .as.release = {file->served.handle, file->grant_serial}});
    token_set_clear(&file->tokens);
    table_remove(&mount->tokens->files, &file->entry);
    free(file);
}

static bool idle(const struct file *file)
{
    return !file->references && !file_unflushed(file) && !file->error;
}

void file_reference(struct file *file)
{
    file->references++;
}

/* Nobody can ever read what was written to a file that has no name, and that nobody has open. */
void file_unreference(struct file *file)
{
    assert(file->references);
    if (--file->references || (!file->doomed && file->served.links))
        return;
    if (idle(file) ||
        (!file->served.links && !(file->served.flags & FILE_TRASHED) && (file->alone || file->error)))
        forget(file);
    else if (file_unflushed(file))
        file_flush_soon(file);
}

static void use(struct file *file)
{
    file_reference(file);
    file->users++;
    table_touch(&file->mount->tokens->files, &file->entry);
}

/* The token is in use from the moment that it arrives, so a recall right behind it cannot starve the caller.
 */
static void use_on_arrival(const wire_call *call, const wire_reply *reply, void *mount)
{
    (void)reply;
    use(file_by_number(mount, &call->file));
}

int file_acquire(struct mount *mount, const wire_handle *handle, const wire_need *need,
                 struct file **acquired)
{
    struct file *file;

    while ((file = file_by_number(mount, handle)) && file->recalls) {
        file_reference(file);
        bool woken = condition_wait_interruptibly(&file->quieter);

        file_unreference(file);
        if (!woken)
            return -EINTR;
    }
    if (file && !handle_equal(handle, &file->served.handle))
        return -ESTALE;
    if (file && file_has(file, need)) {
        use(file);
    } else {
        wire_call call = {.file = *handle, .arguments = {.kind = CALL_ACQUIRE, .as.need = *need}};
        int error = uplink_call(mount, &call, NULL, use_on_arrival, mount);

        if (error)
            return error;
    }
    *acquired = file_by_number(mount, handle);
    if (!(*acquired)->cached.record)
        file_publish(*acquired);
    return 0;
}

void file_release(struct file *file)
{
    assert(file->users);
    if (--file->users == 0)
        condition_wake(&file->quieter);
    file_unreference(file);
}

static struct file *file_new(struct mount *mount, const wire_handle *handle)
{
    struct file *file = memory_new(sizeof *file);

    mount->head->token_budget->files_added++;
    file->mount = mount;
    file->cached.tag = cache_new_tag(mount->cache);
    table_add(&mount->tokens->files, &file->entry, handle->share, handle->inode);
    return file;
}

/* An answer that was recorded before a failover may be older than what has arrived since. One that grants
 * something is never such, but may follow a rollback. */
static void take_attributes(struct file *file, const wire_grant *grant, wire_call_kind kind)
{
    const wire_attributes *attributes = &grant->attributes;

    if (!grant->serial && attributes->change < file->served.change)
        return;
    /* What is pending must neither hide this change nor, when it is flushed, undo it. */
    if (attributes->change > file->served.change && file->pending.flags & COMMIT_MODIFIED &&
        kind != CALL_COMMIT && kind != CALL_APPLY_LOG) {
        file->pending.change = MAX(file->pending.change, attributes->change) + 1;
        if (kind == CALL_SETATTR && !time_equal(attributes->modified, file->served.modified))
            file->pending.modified = attributes->modified;
    }
    file->served = *attributes;
    file->served.flags &= ~(uint32_t)FILE_SHARED;
}

static void take_grant(struct file *file, const wire_grant *grant)
{
    struct range range = range_from_wire(grant->range);

    if (grant->mode != DATA_NONE && !ranges_cover(&file->tokens.read, range))
        map_drop(file, range);
    if (grant->bits & ~file->tokens.bits & TOKEN_STAT)
        file->names_tag = cache_new_tag(file->mount->cache);
    token_set_add(&file->tokens, grant->bits, grant->mode, range);
    file->grant_serial = grant->serial;
    file->alone = !(grant->attributes.flags & FILE_SHARED);
}

static void take_binding(struct mount *mount, uint64_t share, const wire_binding *binding)
{
    struct file *directory =
        file_by_number(mount, &(wire_handle){.share = share, .inode = binding->directory});

    if (!directory || !(directory->tokens.bits & TOKEN_STAT))
        return;
    if (binding->inode)
        name_filter_add(directory, binding->name);
    cache_publish_name(mount->cache, directory->names_tag, binding);
}

/* Names are published before attributes: who sees a directory's new change counter sees its new names. */
void tokens_take_grants(struct mount *mount, const wire_call *call, const wire_reply *reply)
{
    for (const wire_grant *grant = ITEMS(reply, grants); grant < ITEMS(reply, grants) + COUNT(reply, grants);
         grant++) {
        struct file *file = file_by_number(mount, &grant->attributes.handle);

        if (!file && grant->serial)
            file = file_new(mount, &grant->attributes.handle);
        if (file)
            take_attributes(file, grant, call->arguments.kind);
        if (grant->serial)
            take_grant(file, grant);
        /* Its two names change as one. */
        if (file && call->arguments.kind == CALL_RENAME)
            cache_withdraw_file(mount->cache, &file->cached);
    }
    for (unsigned i = 0; i < COUNT(reply, bindings); i++)
        take_binding(mount, call->file.share, &ITEMS(reply, bindings)[i]);
    for (const wire_entry *entry = ITEMS(reply, entries);
         entry < ITEMS(reply, entries) + COUNT(reply, entries); entry++) {
        const wire_handle *named = &ITEMS(reply, grants)[entry->grant].attributes.handle;

        if (named->share == call->file.share)
            take_binding(mount, call->file.share,
                         &(wire_binding){call->file.inode, entry->name, named->inode, named->generation, 0});
    }
}

/* A mount may have more than its even part, as long as the others leave that unused. */
static bool has_too_many(const struct mount *mount)
{
    const struct head *head = mount->head;
    size_t count = 0;

    for (unsigned i = 0; i < head->mount_count; i++)
        count += tokens_count_files(head->mounts[i]);
    return count > head->token_budget->files_max &&
           mount->tokens->files.entries.count > head->token_budget->files_max / head->mount_count;
}

void tokens_shed(struct mount *mount, size_t tries)
{
    for (tries = MIN(tries, 2 * mount->tokens->files.entries.count); tries && has_too_many(mount); tries--) {
        struct file *oldest = CONTAINER_OF(mount->tokens->files.entries.first, struct file, entry.order);

        /* NOLINTNEXTLINE(clang-analyzer-unix.Malloc): forget() takes a file off the list */
        if (idle(oldest) && !cache_take_file_hint(mount->cache, &oldest->cached))
            forget(oldest);
        else
            table_touch(&mount->tokens->files, &oldest->entry);
    }
}

void tokens_settle_grants(struct mount *mount, wire_reply *reply)
{
    for (wire_grant *grant = ITEMS(reply, grants); grant < ITEMS(reply, grants) + COUNT(reply, grants);
         grant++) {
        struct file *file = file_by_number(mount, &grant->attributes.handle);

        if (!file)
            continue;
        file_reference(file);
        file_publish(file);
        grant->attributes = file_attributes(file);
        table_touch(&mount->tokens->files, &file->entry);
        file_unreference(file);
    }
    tokens_shed(mount, (size_t)COUNT(reply, grants) * EVICTION_TRIES);
}

void tokens_server_lost(struct mount *mount)
{
    table_for_each (struct file, file, &mount->tokens->files) {
        file->tokens.bits &= ~(uint32_t)TOKEN_STAT;
        file->grant_serial = 0;
        file->alone = false;
        /* It may have lost its last name in such a call. */
        file->doomed |= uplink_status(mount).calls && (file->opens || file_unflushed(file));
        if (idle(file) &&
            (!file->cached.pages.count || mount->tokens->files.entries.count > REPORTED_FILES_MAX))
            forget(file);
        else
            file_publish(file);
    }
}

static void report_ranges(const struct ranges *ranges, wire_range **items, u_int *count)
{
    for (size_t i = 0; i < ranges->count; i++)
        APPEND(*items, *count) = range_to_wire(ranges->items[i]);
}

void tokens_report(const struct mount *mount, wire_hello *hello)
{
    table_for_each (struct file, file, &mount->tokens->files) {
        wire_holding holding = {.file = file->served.handle, .bits = file->tokens.bits};

        report_ranges(&file->tokens.read, &ITEMS(&holding, read), &COUNT(&holding, read));
        report_ranges(&file->tokens.write, &ITEMS(&holding, write), &COUNT(&holding, write));
        ADD(hello, holdings) = holding;
    }
}

void tokens_verify(const struct mount *mount)
{
    table_for_each (struct file, file, &mount->tokens->files)
        file_verify(file);
}
