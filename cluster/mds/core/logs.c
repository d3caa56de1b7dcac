#include "mds/core/logs.h"

#include <errno.h>
#include <inttypes.h>
#include <sys/stat.h>

#include "base/log.h"
#include "mds/core/extents.h"
#include "mds/core/shares.h"
#include "mds/core/tokens.h"

#define CATCH_UP_MAX (250 * MILLISECOND)

enum { STEP_FILES_MAX = 32, ENTRIES_READ_AHEAD = 256 };

/* One transaction takes many entries, and saves each of their files once. */
struct applying {
    struct request *request;
    const wire_log_entries *entries;
    enum commit_source source;
    uint8_t *failures;
    unsigned next;
    unsigned singly_until; /* a step has failed, and these go one by one, to find the cause */
    wire_attributes files[STEP_FILES_MAX];
    unsigned file_count;
};

static struct key log_key(struct head_id head, uint8_t kind)
{
    return (struct key){0, kind, head.number};
}

int log_record_read(struct mds *mds, struct head_id head, struct log_record *record)
{
    return store_read(mds->store, TREE_CATALOG, log_key(head, KIND_LOG), record, sizeof *record);
}

int log_record_save(struct mds *mds, struct head_id head, const struct log_record *record)
{
    return store_put(mds->store, TREE_CATALOG, log_key(head, KIND_LOG), record, sizeof *record);
}

int log_place_read(struct mds *mds, struct head_id head, struct log_place *place)
{
    struct item item;
    int error = log_record_read(mds, head, &place->record);

    if (error)
        return error;
    if (store_get(mds->store, TREE_CATALOG, log_key(head, KIND_LOG_BLOCKS), &item) ||
        item.size < sizeof *place->blocks || item.size > sizeof place->blocks)
        return -EIO;
    memcpy(place->blocks, item.value, item.size);
    place->block_count = (unsigned)(item.size / sizeof *place->blocks);
    return 0;
}

int log_place_save(struct mds *mds, struct head_id head, const struct log_place *place)
{
    int error = log_record_save(mds, head, &place->record);

    return error ? error
                 : store_put(mds->store, TREE_CATALOG, log_key(head, KIND_LOG_BLOCKS), place->blocks,
                             place->block_count * sizeof *place->blocks);
}

int log_forget(struct mds *mds, struct head_id head)
{
    int error = store_delete(mds->store, TREE_CATALOG, log_key(head, KIND_LOG));

    return error ? error : store_delete(mds->store, TREE_CATALOG, log_key(head, KIND_LOG_BLOCKS));
}

/* A file without names is written too: it may be open, or in the trash. */
static int open_file(struct applying *work, const wire_handle *handle, wire_attributes **file)
{
    for (*file = work->files; *file < work->files + work->file_count; ++*file) {
        if (handle_equal(&(*file)->handle, handle))
            return 0;
    }
    int error = is_snapshot(handle->share) ? -EROFS : share_open(work->request, handle->share);

    if (!error)
        error = inode_read(work->request->mds, handle->share, handle->inode, *file);
    if (error || !handle_equal(handle, &(*file)->handle))
        return error && error != -ENOENT ? error : -ESTALE;
    work->file_count++;
    return S_ISREG((*file)->mode) ? 0 : -EINVAL;
}

/* RUN_AGAIN if it has only done some of what must come first. */
static int apply_entry(struct applying *work, const wire_log_entry *entry)
{
    wire_attributes *file;
    int error = entry->commit.flags & COMMIT_TRUNCATE ? -EINVAL : open_file(work, &entry->file, &file);

    if (error)
        return error;
    if (!(file->flags & FILE_TRIMMING))
        return commit_apply(work->request, file, &entry->commit, work->source);
    work->request->mds->held_up_at = clock_now();
    return (error = extents_trim(work->request->mds, file)) ? error : RUN_AGAIN;
}

/* After a miss. Otherwise entries that fall on cold leaves would wait for the disks one after another. */
static void read_ahead(const struct applying *work)
{
    struct store *store = work->request->store;
    unsigned end = MIN(COUNT(work->entries, items), work->next + ENTRIES_READ_AHEAD);

    for (const wire_log_entry *entry = ITEMS(work->entries, items) + work->next;
         entry < ITEMS(work->entries, items) + end; entry++) {
        struct tree_id tree = {entry->file.share};
        const wire_commit *commit = &entry->commit;

        store_get(store, tree, (struct key){entry->file.inode, KIND_INODE, 0}, &(struct item){0});
        for (unsigned i = 0; i < COUNT(commit, extents); i++) {
            struct key key = {entry->file.inode, KIND_EXTENT, ITEMS(commit, extents)[i].first};

            store_get(store, tree, key, &(struct item){0});
            key.offset += FIRST_PATCH;
            store_get(store, tree, key, &(struct item){0});
        }
    }
}

/* Moves `work->next` on as far as it gets. */
static int apply_entries(struct applying *work)
{
    struct mds *mds = work->request->mds;
    unsigned end = work->next < work->singly_until ? work->next + 1 : COUNT(work->entries, items);
    int result = 0;

    work->file_count = 0;
    while (!result && work->next < end && work->file_count < STEP_FILES_MAX && !store_step_full(mds->store)) {
        result = work->failures[work->next] ? 0 : apply_entry(work, &ITEMS(work->entries, items)[work->next]);
        if (result == -ESTALE && !store_missed(mds->store)) {
            work->failures[work->next] = ESTALE;
            result = 0;
        }
        if (!result)
            work->next++;
    }
    result = MIN(result, 0);
    for (unsigned i = 0; i < work->file_count && !result; i++)
        result = inode_save(mds, &work->files[i]);
    return result;
}

/* Sets `*began` to the first entry that the trees lack. */
static int step(struct applying *work, unsigned *began)
{
    struct request *request = work->request;
    struct head_id head = request->session->incarnation.head;
    uint64_t first = work->entries->first;
    struct log_record record;

    request->share.id = 0;
    if (work->source == FROM_REPLAY ? request->mds->stopping : request_cancelled(request))
        return -ECANCELED;
    if (log_record_read(request->mds, head, &record) || record.id != work->entries->id ||
        (work->source == FROM_LOG && first > record.applied + 1))
        return -EPROTO;
    *began = work->next = (unsigned)MIN(MAX(record.applied + 1, first) - first, COUNT(work->entries, items));
    int error = apply_entries(work);

    if (store_missed(request->store))
        read_ahead(work);
    if (error || work->next == *began)
        return error;
    record.applied = first + work->next - 1;
    return log_record_save(request->mds, head, &record);
}

int log_apply(struct request *request, const wire_log_entries *entries, enum commit_source source,
              uint8_t *failures)
{
    struct applying work = {.request = request, .entries = entries, .source = source};

    work.failures = failures;
    while (work.next < COUNT(entries, items)) {
        unsigned began = work.next;
        int error = 0;

        for (struct attempts attempts = {0}; store_attempt(request->store, &attempts);)
            error = store_end(request->store, step(&work, &began));
        if (!error && work.next < COUNT(entries, items))
            fiber_yield();
        if (!error)
            continue;
        if (error == -ECANCELED || error == -EPROTO || error == -ENOSPC || failures[began])
            return error;
        if (began < work.singly_until) {
            log_error("lost a stable write of head %u to inode %" PRIu64 ": %s",
                      request->session->incarnation.head.number, ITEMS(entries, items)[began].file.inode,
                      strerror(-error));
            failures[began] = (uint8_t)-error;
        }
        work.singly_until = MAX(work.singly_until, work.next + 1);
        work.next = began;
    }
    return 0;
}

void logs_catch_up(struct mds *mds)
{
    tokens_recall_logs(mds, clock_now() + CATCH_UP_MAX);
}
