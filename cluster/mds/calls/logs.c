#include "mds/calls/logs.h"

#include <errno.h>

#include "base/memory.h"
#include "mds/core/inodes.h"
#include "mds/core/logs.h"
#include "mds/core/notices.h"
#include "mds/services/quotas.h"
#include "store/chunk_table.h"
#include "store/chunks.h"

/* A file of the entries that have just been applied. */
struct concluded {
    struct table_entry entry;
    uint32_t flags; /* of its commits so far */
    int error;
};

/* A log is metadata, and must outlast as many failed disks. */
static bool may_hold_log(const struct request *request, const struct chunk *chunk)
{
    const struct space *space = store_space(request->store);
    const struct disk_table *disk_table = &space->volume->disk_table;

    return chunk && chunk->record.use == CHUNK_DATA &&
           incarnation_equal(chunk_owner(chunk), request->session->incarnation) &&
           chunk_sound(space, &chunk->record) && !placement_dropped(disk_table, &chunk->record.placement) &&
           chunk->record.placement.copies >=
               MIN(disk_table_metadata_copies(disk_table), disk_table_count_disks(disk_table, false));
}

int handle_open_log(struct request *request)
{
    const wire_log_place *asked = &request->call->arguments.as.log_place;
    const struct space *space = store_space(request->store);
    const struct chunk *chunk = space_peek(space, asked->chunk);
    struct head_id head = request->session->incarnation.head;
    struct log_place place;
    int error = log_record_read(request->mds, head, &place.record);

    if (error != -ENOENT)
        return error || place.record.id == asked->id ? error : -EBUSY;
    if (!(store_features(request->store) & FEATURE_FORMAT_2))
        return -EOPNOTSUPP;
    if (!store_may_grow(request->store))
        return -ENOSPC;
    if (!COUNT(asked, blocks))
        return 0;
    if (!may_hold_log(request, chunk))
        return -EAGAIN;
    place =
        (struct log_place){.record = {.id = asked->id, .applied = asked->first - 1, .chunk = asked->chunk}};
    while (place.block_count < COUNT(asked, blocks)) {
        uint32_t block = ITEMS(asked, blocks)[place.block_count];

        if (block >= space->chunk_blocks || references_of(&chunk->references, block))
            return -EINVAL;
        place.blocks[place.block_count++] = (uint16_t)block;
    }
    if ((error = log_place_save(request->mds, head, &place)) || (error = store_insist(request->store)))
        return error;
    request->session->log_open = true;
    return 0;
}

/* What follows from an entry beside the change to its file, whose attributes go into the reply. */
static int conclude(struct request *request, const wire_log_entry *entry, bool first_of_file)
{
    wire_attributes *file;
    int error = inode_open(request, &entry->file, 0, &file);

    if (!error && entry->commit.flags & COMMIT_FOREIGN)
        notice_write(request, file);
    return error || !first_of_file ? error : quota_review(request, file);
}

static int conclude_all(struct request *request, const wire_log_entries *entries, uint8_t *failures)
{
    struct table files = {0};
    int error = request_cancelled(request) ? -ECANCELED : 0;

    request_drop_claims(request);
    for (unsigned i = 0; i < COUNT(entries, items) && !error; i++) {
        const wire_log_entry *entry = &ITEMS(entries, items)[i];
        struct concluded *file = TABLE_GET(&files, struct concluded, entry->file.share, entry->file.inode);
        uint32_t news = (entry->commit.flags & COMMIT_FOREIGN) | COMMIT_MODIFIED;

        if (news & ~file->flags)
            file->error = conclude(request, entry, !file->flags);
        file->flags |= news;
        if (file->error == -ENOSPC)
            error = file->error;
        else if (!failures[i] && !store_missed(request->store))
            failures[i] = (uint8_t)-file->error;
    }
    table_for_each (struct concluded, file, &files) {
        table_remove(&files, &file->entry);
        free(file);
    }
    table_fini(&files);
    return error;
}

int handle_apply_log(struct request *request)
{
    const wire_log_entries *entries = &request->call->arguments.as.log_entries;
    uint8_t *failures = memory_new(COUNT(entries, items) + 1);
    int error = log_apply(request, entries, FROM_LOG, failures);

    if (!error) {
        for (struct attempts attempts = {0}; store_attempt(request->store, &attempts);) {
            request->now = clock_wall();
            request->reply.number = !store_may_grow(request->store);
            error = store_end(request->store, conclude_all(request, entries, failures));
        }
    }
    reply_set_data(&request->reply, failures, COUNT(entries, items));
    free(failures);
    return error;
}

int handle_close_log(struct request *request)
{
    struct head_id head = request->session->incarnation.head;
    struct log_record record;
    int error = log_record_read(request->mds, head, &record);

    if (error || record.id != request->call->arguments.as.log)
        return error == -ENOENT ? 0 : error;
    if ((error = log_forget(request->mds, head)) || (error = store_insist(request->store)))
        return error;
    request->session->log_open = false;
    return 0;
}
