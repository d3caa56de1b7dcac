#include "mds/maintenance/rewrite.h"

#include <errno.h>

#include "mds/core/extents.h"
#include "mds/core/inodes.h"
#include "mds/core/patches.h"
#include "mds/core/request.h"
#include "mds/core/server.h"
#include "mds/core/setup.h"
#include "mds/core/shares.h"
#include "mds/maintenance/jobs.h"
#include "mds/maintenance/maintenance.h"
#include "store/chunks.h"

/* A stretch is fragmented if its pieces have fewer blocks than this, on average. */
enum { STRETCH_BLOCKS = 1024, PIECE_BLOCKS_MIN = 32, ITEMS_PER_STEP = 256 };

/* A file is defragmented unasked after so many overwrites, once it has been left alone and the volume is
 * idle. */
enum { OVERWRITES_ENOUGH = 256, FILES_NOTED_MAX = 4096 };
#define FILE_QUIET (60 * SECOND)
#define VOLUME_QUIET (10 * SECOND)

struct fragmented {
    struct table_entry entry; /* by share and inode */
    uint64_t overwrites;
    uint64_t overwritten_at;
};

struct defragmenter {
    struct table noted; /* of `struct fragmented`, the latest overwritten last */
};

/* Blocks of a file with no hole among them. */
struct stretch {
    struct mds_local_io local_io;
    wire_handle file;
    struct range blocks;
    unsigned pieces;
    bool misplaced;                /* in a chunk with other copies */
    const struct ranges *emptying; /* chunks, or NULL */
    bool in_the_way;               /* it has blocks in one of those */
    bool shared;
    bool offline;
};

static void note_span(struct mds *mds, const struct share *share, const wire_attributes *file,
                      const struct span *span, struct stretch *stretch)
{
    struct block_address address = span->extent->address;
    const struct chunk *chunk = store_chunk(mds->store, address.chunk);

    stretch->in_the_way |= stretch->emptying && ranges_cover(stretch->emptying, range_of(address.chunk));
    stretch->misplaced |= chunk && chunk->record.copies_asked != share->record.copies;
    stretch->shared = stretch->shared || store_references(mds->store, address) > 1 ||
                      store_shares_leaf(mds->store, tree_of(file), extent_key(file, span->first));
}

static int measure_patches(struct mds *mds, const struct share *share, const wire_attributes *file,
                           struct stretch *stretch)
{
    struct range patches = patches_for(stretch->blocks);
    struct span span;
    int error = span_reaching(mds, file, patches.start, &span);

    for (; !error && span.first < patches.end; error = span_from(mds, file, span.end, &span))
        note_span(mds, share, file, &span, stretch);
    return error == -ENOENT ? 0 : error;
}

/* Patches are folded first, which frees what they hide, unless that would copy leaves. */
static int measure(struct mds *mds, const struct share *share, struct key key, struct stretch *stretch)
{
    uint64_t end = key.offset - key.offset % STRETCH_BLOCKS + STRETCH_BLOCKS;
    struct block_address next = {0};
    wire_attributes file = {0};
    struct span span;
    int error = inode_read(mds, share->id, key.object, &file);

    if (file.flags & FILE_PATCHED && store_may_grow(mds->store) &&
        !store_shares_leaf(mds->store, tree_of(&file), key))
        error = patches_fold(mds, &file, (struct range){key.offset, end});
    stretch->blocks = (struct range){key.offset, key.offset};
    while (!error && (error = span_from(mds, &file, stretch->blocks.end, &span)) == 0 &&
           span.first == stretch->blocks.end && span.first < end) {
        struct block_address address = span.extent->address;

        stretch->file = file.handle;
        stretch->offline = file.flags & FILE_OFFLINE;
        if (address.chunk != next.chunk || address.block != next.block)
            stretch->pieces++;
        note_span(mds, share, &file, &span, stretch);
        stretch->blocks.end = span.end;
        next = (struct block_address){address.chunk, address.block + (uint32_t)(span.end - span.first)};
    }
    if (error && error != -ENOENT)
        return error;
    return file.flags & FILE_PATCHED ? measure_patches(mds, share, &file, stretch) : 0;
}

/* Moves the job's place on, past one stretch or some other items. -ENOENT at the end. */
static int find_stretch(struct job *job, struct key *key, struct stretch *stretch)
{
    struct mds *mds = job->mds;
    struct share share;
    struct item item;
    int error =
        share_in_use(mds, job->record.place.tree) ? share_read(mds, job->record.place.tree, &share) : -ENOENT;

    for (unsigned i = 0; !error && i < ITEMS_PER_STEP; i++) {
        if ((error = store_next(mds->store, (struct tree_id){share.id}, *key, &item)) ||
            item.key.object > job->record.arguments[REWRITE_LAST_INODE])
            return error ? error : -ENOENT;
        if (is_patch(item.key)) {
            *key = (struct key){item.key.object + 1, 0, 0};
            continue;
        }
        if (item.key.kind == KIND_EXTENT) {
            error = measure(mds, &share, item.key, stretch);
            *key = (struct key){item.key.object, KIND_EXTENT, MAX(stretch->blocks.end, item.key.offset + 1)};
            break;
        }
        *key = (struct key){item.key.object, KIND_EXTENT, 0};
    }
    return error;
}

/* Rewriting what a snapshot or a clone shares would take space twice. */
static bool wants_rewriting(const struct job *job, const struct stretch *stretch)
{
    uint64_t blocks = stretch->blocks.end - stretch->blocks.start;

    if (stretch->offline)
        return false;
    if (stretch->emptying)
        return stretch->in_the_way && !stretch->shared;
    if (!job->record.arguments[REWRITE_DEFRAGMENTS])
        return stretch->misplaced;
    return !stretch->shared && stretch->pieces > 2 && blocks < (uint64_t)stretch->pieces * PIECE_BLOCKS_MIN;
}

static int rewrite(void *argument)
{
    const struct stretch *stretch = argument;

    return stretch->local_io.rewrite(stretch->local_io.context, &stretch->file, stretch->blocks);
}

/* Clients wait while chunks are being emptied, so that makes way for none. */
static int rewrite_tree(struct job *job, const struct ranges *emptying)
{
    struct mds *mds = job->mds;

    for (;;) {
        struct stretch stretch = {0};
        struct key key = {0};
        int error = 0;

        for (struct attempts attempts = {.in_passing = true}; store_attempt(mds->store, &attempts);) {
            stretch = (struct stretch){.local_io = mds->setup.local_io, .emptying = emptying};
            key = job->record.place.key;
            store_read_ahead(mds->store, (struct tree_id){job->record.place.tree}, key);
            error = store_end(mds->store, find_stretch(job, &key, &stretch));
        }
        if (error)
            return error == -ENOENT ? 0 : error;
        if (wants_rewriting(job, &stretch))
            error = mds_detach(mds, rewrite, &stretch, sizeof stretch);
        /* A head that is stopping hands the job on with its role. */
        if (error == -ECANCELED && !emptying && job_wait(job, NULL))
            continue;
        if (error && error != -ESTALE && error != -EIO && error != -EINPROGRESS)
            return error;
        if (error == -EIO)
            job->record.found++;
        job->record.place.key = key;
        if (emptying)
            fiber_yield();
        if (emptying ? mds->stopping
                     : !job_yield(job, (stretch.blocks.end - stretch.blocks.start) * BLOCK_BYTES))
            return -ECANCELED;
    }
}

int run_rewrite(struct job *job)
{
    /* Heads learn of a share's copies with their next tokens. */
    if (!job->record.arguments[REWRITE_DEFRAGMENTS])
        share_recall(job->mds, range_of(job->record.place.tree), 0);
    return rewrite_tree(job, NULL);
}

int rewrite_out_of(struct mds *mds, const struct ranges *chunks)
{
    struct share share = {0};
    int error = 0;

    while (!error) {
        uint64_t after = share.id;

        for (struct attempts attempts = {0}; store_attempt(mds->store, &attempts);) {
            share.id = after;
            error = store_end(mds->store, share_next(mds, &share));
        }
        struct job job = {.mds = mds,
                          .record = {.arguments[REWRITE_LAST_INODE] = BLOB_BIT - 1, .place.tree = share.id}};

        error = error ? error : rewrite_tree(&job, chunks);
    }
    return error == -ENOENT ? 0 : error;
}

struct defragmenter *defragmenter_new(void)
{
    return memory_new(sizeof(struct defragmenter));
}

static void forget(struct table *noted, struct fragmented *file)
{
    table_remove(noted, &file->entry);
    free(file);
}

void defragmenter_note(struct mds *mds, const wire_handle *handle)
{
    struct table *noted = &mds->defragmenter->noted;
    struct fragmented *file = TABLE_FIND(noted, struct fragmented, handle->share, handle->inode);

    if (mds->stopping)
        return;
    if (!file) {
        if (noted->entries.count == FILES_NOTED_MAX)
            forget(noted, LIST_FRONT(&noted->entries, struct fragmented, entry.order));
        file = memory_new(sizeof *file);
        table_add(noted, &file->entry, handle->share, handle->inode);
    }
    file->overwrites++;
    file->overwritten_at = clock_now();
    table_touch(noted, &file->entry);
}

void defragmenter_run(void *argument)
{
    struct mds *mds = argument;
    struct table *noted = &mds->defragmenter->noted;

    while (mds_sleep(mds, VOLUME_QUIET)) {
        struct fragmented *file;

        while ((file = LIST_FRONT(&noted->entries, struct fragmented, entry.order)) && !mds->stopping &&
               maintenance_idle(mds, VOLUME_QUIET) && clock_now() >= file->overwritten_at + FILE_QUIET) {
            struct job job = {.mds = mds,
                              .rested_at = clock_now(),
                              .record = {.arguments = {true, file->entry.minor},
                                         .place = {0, file->entry.major, {file->entry.minor, 0, 0}}}};
            bool worth_it = file->overwrites >= OVERWRITES_ENOUGH;

            forget(noted, file);
            if (worth_it)
                run_rewrite(&job);
        }
    }
    table_for_each (struct fragmented, file, noted)
        forget(noted, file);
    table_fini(noted);
}
