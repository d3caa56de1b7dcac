#include "head/io/log.h"

#include <errno.h>
#include <stdlib.h>

#include "base/log.h"
#include "base/memory.h"
#include "common/log_format.h"
#include "head/io/log_ring.h"
#include "head/tokens/tokens.h"
#include "head/uplink/uplink.h"

/* Notices of changes, and the free space that other heads show, lag by this much. */
#define APPLY_DELAY (100 * MILLISECOND)
/* After a log was refused, or has met trouble. */
#define REOPEN_PAUSE (5 * SECOND)
/* So long an unused log keeps a chunk that is otherwise spent. */
#define IDLE_MAX (10 * SECOND)

/* A group's data is what a replay has to verify. No block holds the checksums of more than a quarter. */
enum { GROUP_PAGES_MAX = 2048, ENTRY_PAGES_MAX = BLOCK_BYTES / sizeof(uint64_t) };

struct entry {
    struct list_link link;
    struct file *file;
    struct flush *flush;
    wire_log_entry message;
    size_t bytes;
    uint64_t position; /* of its block */
    uint64_t stable_at;
};

struct head_log {
    struct mount *mount;
    enum { LOG_CLOSED, LOG_OPENING, LOG_OPEN, LOG_CLOSING } state;
    uint64_t reopen_at;
    struct log_ring ring;
    uint64_t position; /* of the next block */

    /* Entries are numbered through all of a life's logs. Each of these is the last that has come so far. */
    uint64_t appended;
    uint64_t stable;
    uint64_t applied;
    uint64_t sent;    /* to be applied */
    uint64_t awaited; /* likewise */

    struct list waiting;
    struct list unapplied; /* and stable */
    size_t unapplied_pages;
    uint64_t used_at;
    bool writing; /* the writer will yet make entries stable */

    struct condition to_write;
    struct condition to_apply;
    struct condition progress;
};

/* The entries at the front of `waiting`, while they are written. */
struct log_group {
    struct flush **flushes;
    size_t count;
    size_t pages;
    uint8_t *blocks;
    uint32_t block_count;
};

static struct entry *first_entry(const struct list *list)
{
    return LIST_FRONT(list, struct entry, link);
}

static struct entry *next_entry(const struct entry *entry)
{
    return OWNER_OF(entry->link.next, struct entry, link);
}

static void begin_closing(struct head_log *log)
{
    if (log->state == LOG_CLOSED)
        return;
    log->state = LOG_CLOSING;
    condition_wake(&log->to_write);
}

/* For the first entry of a list, whose flush has ended. */
static void retire(struct head_log *log, struct list *list)
{
    struct entry *entry = first_entry(list);

    list_remove(list, &entry->link);
    log->applied++;
    file_unreference(entry->file);
    free(entry);
}

/* ---- Applying ---- */

static uint32_t ring_used(const struct head_log *log)
{
    return log->unapplied.count ? (uint32_t)(log->position - first_entry(&log->unapplied)->position) : 0;
}

static uint64_t apply_due_at(const struct head_log *log)
{
    const struct mount *mount = log->mount;

    if (!log->unapplied.count)
        return NEVER;
    if (!log->writing || log->awaited > log->applied || ring_used(log) >= log_ring_size(&log->ring) / 2 ||
        log->unapplied.count >= log_entries_max(&mount->volume->geometry) / 2 ||
        log->unapplied_pages >= cache_dirty_max(mount->cache) / 8)
        return 0;
    return first_entry(&log->unapplied)->stable_at + APPLY_DELAY;
}

static void take_applied(const wire_call *call, const wire_reply *reply, void *context)
{
    struct head_log *log = context;

    assert(COUNT(reply, data) == COUNT(&call->arguments.as.log_entries, items));
    for (unsigned i = 0; i < COUNT(reply, data); i++) {
        struct flush *flush = first_entry(&log->unapplied)->flush;

        log->unapplied_pages -= flush_pages(flush);
        flush_end_committed(flush, -(uint8_t)ITEMS(reply, data)[i]);
        retire(log, &log->unapplied);
    }
    if (reply->number)
        begin_closing(log);
    condition_wake(&log->to_write);
    condition_wake(&log->progress);
}

static void apply(struct head_log *log)
{
    wire_call call = {.arguments = {CALL_APPLY_LOG, .as.log_entries = {log->ring.id, log->applied + 1}}};
    wire_log_entries *entries = &call.arguments.as.log_entries;

    ITEMS(entries, items) = memory_new(log->unapplied.count * sizeof(wire_log_entry));
    list_for_each (struct entry, entry, &log->unapplied, link) {
        entry->message.commit.change = flush_renew_change(entry->flush);
        ITEMS(entries, items)[COUNT(entries, items)++] = entry->message;
    }
    log->sent = log->stable;
    int error = uplink_call(log->mount, &call, NULL, take_applied, log);

    free(ITEMS(entries, items));
    if (error == -ENOSPC)
        fiber_sleep(APPLY_DELAY);
    else if (error)
        halt("filesystem \"%s\": its metadata server refuses this head's log: %s", log->mount->config.name,
             strerror(-error));
}

static void apply_entries(void *argument)
{
    struct head_log *log = argument;

    while (log->writing || log->unapplied.count) {
        if (clock_now() < apply_due_at(log))
            condition_wait_until(&log->to_apply, apply_due_at(log));
        else
            apply(log);
    }
}

/* ---- Writing ---- */

static bool has_room(const struct head_log *log, const struct log_group *group)
{
    return ring_used(log) + group->block_count < log_ring_size(&log->ring) &&
           log->unapplied.count + group->count < log_entries_max(&log->mount->volume->geometry);
}

static bool takes_more(const struct head_log *log, const struct log_group *group, const struct entry *entry)
{
    return entry && has_room(log, group) && group->pages + flush_pages(entry->flush) <= GROUP_PAGES_MAX;
}

/* Fills the group's next block with the entries from `entry` on. Returns the first that it has left. */
static struct entry *fill_block(struct head_log *log, struct log_group *group, struct entry *entry)
{
    wire_log_entries entries = {.id = log->ring.id, .first = log->stable + group->count + 1};

    for (size_t bytes = 0; takes_more(log, group, entry) && bytes + entry->bytes <= LOG_BLOCK_ROOM;
         entry = next_entry(entry)) {
        bytes += entry->bytes;
        entry->position = log->position + group->block_count;
        ADD(&entries, items) = entry->message;
        group->pages += flush_pages(entry->flush);
        APPEND(group->flushes, group->count) = entry->flush;
    }
    log_block_make(group->blocks + (size_t)group->block_count++ * BLOCK_BYTES, log->mount->volume->id,
                   &entries, log->stable); /* LOG6 */
    free(ITEMS(&entries, items));
    return entry;
}

static void note_stable(struct head_log *log, const struct log_group *group)
{
    for (size_t i = 0; i < group->count; i++) {
        struct entry *entry = first_entry(&log->waiting);

        entry->stable_at = clock_now();
        list_remove(&log->waiting, &entry->link);
        list_append(&log->unapplied, &entry->link);
    }
    log->position += group->block_count;
    log->stable += group->count;
    log->unapplied_pages += group->pages;
    log->mount->head->counters.log_entries += group->count;
    log->mount->head->counters.log_groups++;
    if (log->unapplied.count == group->count || !apply_due_at(log))
        condition_wake(&log->to_apply);
    condition_wake(&log->progress);
}

/* False after trouble. */
static bool write_group(struct head_log *log)
{
    struct log_group group = {
        .blocks = memory_for_reading(MIN(log->waiting.count, log_ring_size(&log->ring)) * BLOCK_BYTES)};
    struct transfer transfer = {.tells_arrival = true};

    for (struct entry *entry = first_entry(&log->waiting); takes_more(log, &group, entry);)
        entry = fill_block(log, &group, entry);
    flushes_start_writing(group.flushes, group.count, &transfer);
    log_ring_start_writing(&log->ring, &transfer, log->position, group.blocks, group.block_count);
    bool stable = log_ring_confirm(&log->ring, &transfer);

    stable &= flushes_note_written(group.flushes, group.count, &transfer); /* LOG1 */
    if (stable)
        note_stable(log, &group);
    free(group.flushes);
    free(group.blocks);
    return stable;
}

/* Until the log is to close, and has nothing left to write. False after trouble. */
static bool write_entries(struct head_log *log)
{
    while (log->state == LOG_OPEN || log->waiting.count) {
        if (log->waiting.count && has_room(log, &(struct log_group){0})) {
            if (!write_group(log))
                return false;
        } else if (!condition_wait_until(&log->to_write, clock_now() + IDLE_MAX) &&
                   clock_now() >= log->used_at + IDLE_MAX && !log->ring.run.grant->free) {
            begin_closing(log);
        }
    }
    return true;
}

/* ---- A log's life ---- */

static void use_ring(struct head_log *log)
{
    struct wait_group applier = {0};

    log->writing = true;
    fiber_start(&applier, apply_entries, log);
    if (!write_entries(log)) {
        log_info("filesystem \"%s\": a disk has failed its log, or the log is sealed",
                 log->mount->config.name);
        log->reopen_at = clock_now() + REOPEN_PAUSE;
    }
    log->state = LOG_CLOSING;
    log->writing = false;
    condition_wake(&log->to_apply);
    wait_group_wait(&applier);
    log_ring_close(&log->ring);
    while (log->waiting.count) { /* LOG7 */
        flush_run(first_entry(&log->waiting)->flush);
        retire(log, &log->waiting);
        log->stable++;
        condition_wake(&log->progress);
    }
}

static void live(void *argument)
{
    struct head_log *log = argument;

    if (log_ring_open(&log->ring, log->mount, log->appended + 1)) {
        log->reopen_at = clock_now() + REOPEN_PAUSE;
    } else {
        if (log->state == LOG_OPENING)
            log->state = LOG_OPEN;
        use_ring(log);
    }
    log->state = LOG_CLOSED;
    condition_wake(&log->progress);
}

struct head_log *head_log_new(struct mount *mount)
{
    return memory_copy(&(struct head_log){.mount = mount}, sizeof(struct head_log));
}

bool log_takes(struct mount *mount, size_t pages)
{
    struct head_log *log = mount->log;

    if (pages > ENTRY_PAGES_MAX)
        return false;
    if (log->state == LOG_CLOSED && clock_now() >= log->reopen_at) {
        log->state = LOG_OPENING;
        fiber_start(NULL, live, log);
    }
    return log->state == LOG_OPEN;
}

bool log_append(struct flush *flush)
{
    struct file *file = flush_file(flush);
    struct head_log *log = file->mount->log;
    const wire_commit *commit = flush_plan(flush);

    assert(log->state == LOG_OPEN && mutex_held(&file->flushing));
    if (!commit)
        return false;
    struct entry entry = {.file = file, .flush = flush, .message = {file->served.handle, *commit}};

    entry.bytes = log_entry_bytes(&entry.message);
    if (entry.bytes > LOG_BLOCK_ROOM)
        return false;
    list_append(&log->waiting, &((struct entry *)memory_copy(&entry, sizeof entry))->link);
    file_reference(file);
    file->last_logged = ++log->appended;
    log->used_at = clock_now();
    uplink_note_busy(file->mount);
    condition_wake(&log->to_write);
    return true;
}

void log_await_stable(const struct file *file)
{
    struct head_log *log = file->mount->log;

    for (uint64_t awaited = file->last_logged; log->stable < awaited;)
        condition_wait(&log->progress);
}

static void await_applied(struct head_log *log, uint64_t awaited)
{
    if (log->applied < awaited) {
        log->awaited = MAX(log->awaited, awaited);
        condition_wake(&log->to_apply);
    }
    while (log->applied < awaited)
        condition_wait(&log->progress);
}

void log_await_applied(const struct file *file)
{
    await_applied(file->mount->log, file->last_logged);
}

void log_catch_up(struct mount *mount)
{
    await_applied(mount->log, mount->log->stable);
}

/* It returns in the turn of the loop in which the entries are sent, so both calls arrive together. */
void log_await_sent(const struct file *file)
{
    struct head_log *log = file->mount->log;
    uint64_t awaited = file->last_logged;

    while (MAX(log->sent, log->applied) < awaited) {
        log->awaited = MAX(log->awaited, awaited);
        condition_wake(&log->to_apply);
        if (log->stable >= awaited && log->sent <= log->applied)
            fiber_yield();
        else
            condition_wait(&log->progress);
    }
}

void log_leave_chunk(struct mount *mount, uint32_t chunk)
{
    const struct space_grant *grant = mount->log->ring.run.grant;

    if (grant && grant->placement.chunk == chunk)
        begin_closing(mount->log);
}

void log_close_soon(struct mount *mount)
{
    begin_closing(mount->log);
}

void log_give_way(struct mount *mount)
{
    struct head_log *log = mount->log;

    log->reopen_at = NEVER;
    begin_closing(log);
    while (log->state == LOG_CLOSING)
        condition_wait(&log->progress);
    log->reopen_at = clock_now() + REOPEN_PAUSE;
}

void log_verify(const struct mount *mount)
{
    const struct head_log *log = mount->log;

    assert(log->applied + log->unapplied.count == log->stable);
    list_for_each (struct entry, entry, &log->unapplied, link) {
        const struct file *file = entry->file;
        const wire_commit *commit = &entry->message.commit;

        assert(file_unflushed(file));
        for (const wire_extent *extent = ITEMS(commit, extents);
             extent < ITEMS(commit, extents) + COUNT(commit, extents); extent++)
            assert(ranges_cover(&file->tokens.write,
                                (struct range){extent->first, extent->first + COUNT(extent, checksums)}));
    }
}
