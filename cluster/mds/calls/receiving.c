#include "mds/calls/receiving.h"

#include <errno.h>
#include <stdio.h>
#include <sys/stat.h>

#include "mds/core/blobs.h"
#include "mds/core/directory.h"
#include "mds/core/shares.h"
#include "mds/services/archive_recall.h"
#include "mds/services/replicas.h"

/* A result beside 0 and errors: the transaction is full, and the same entry needs another. */
enum { UNFINISHED = 1 };

struct receiving;

/* What is done with each entry of one of a batch's lists. */
typedef int entry_taker(struct receiving *receiving, unsigned index);

struct receiving {
    struct request *request;
    struct mds *mds;
    struct tree_id tree;
    uint64_t share;
    struct replica_record replica;
    wire_batch batch;
    bool has_runs[BATCH_FILES];
    bool has_data[BATCH_FILES];
    bool after_data;

    entry_taker *take;
    unsigned count;
    unsigned done;    /* as of the last step that was kept */
    unsigned reached; /* by the step that runs */
};

/* With a mode of 0 if there is none. */
static int read_staged(const struct receiving *receiving, uint64_t inode, wire_attributes *file)
{
    *file = (wire_attributes){0};
    int error = inode_read(receiving->mds, receiving->tree.number, inode, file);

    return error == -ENOENT ? 0 : error;
}

/* ---- Names ---- */

/* `*cookie` is where it then stands. */
static int put_name(const struct receiving *receiving, const wire_sent_name *sent, uint64_t *cookie)
{
    wire_attributes directory = {.handle = {.share = receiving->tree.number, .inode = sent->directory}};
    struct place place = {.directory = &directory, .name = sent->name};
    int error = directory_search(receiving->mds, &place);

    *cookie = place.exact.cookie ? place.exact.cookie : place.free_cookie;
    if (error || (place.exact.inode == sent->inode && (!sent->inode || place.exact.type == sent->type)))
        return error;
    if (!sent->inode)
        return store_delete(receiving->mds->store, receiving->tree,
                            (struct key){sent->directory, KIND_NAME, *cookie});
    if (!*cookie || !store_may_grow(receiving->mds->store))
        return -ENOSPC;
    return directory_put(receiving->mds,
                         &(wire_attributes){.handle = {.share = receiving->tree.number, .inode = sent->inode},
                                            .mode = sent->type,
                                            .parent = sent->directory,
                                            .cookie = *cookie},
                         sent->name);
}

static int take_name(struct receiving *receiving, unsigned index)
{
    return put_name(receiving, &ITEMS(&receiving->batch, names)[index], &(uint64_t){0});
}

static int take_deletion(struct receiving *receiving, unsigned index)
{
    const wire_sent_deletion *sent = &ITEMS(&receiving->batch, deletions)[index];
    struct key key = sent->in_trash ? trash_key(sent->offset) : orphan_key(sent->offset);
    struct trash_record record = {.inode = sent->inode, .deleted_by = sent->deleted_by};
    struct store *store = receiving->mds->store;

    if (!sent->inode)
        return store_delete(store, receiving->tree, key);
    if (!store_may_grow(store))
        return -ENOSPC;
    snprintf(record.name, sizeof record.name, "%s", sent->name);
    return store_put(store, receiving->tree, key, &record,
                     sent->in_trash ? offsetof(struct trash_record, name) + strlen(record.name) + 1 : 0);
}

/* ---- Files ---- */

static int trim(struct mds *mds, wire_attributes *file)
{
    int error = extents_trim(mds, file);

    return error || !(file->flags & FILE_TRIMMING) ? error : UNFINISHED;
}

/* Two sites can give one number to different files. The sender goes straight on to a regular one's data. */
static int drop_names(const struct receiving *receiving, uint64_t directory)
{
    struct store *store = receiving->mds->store;
    struct item item;
    int error;

    while ((error = store_next_of_kind(store, receiving->tree, (struct key){directory, KIND_NAME, 0},
                                       &item)) == 0) {
        if (store_step_full(store))
            return UNFINISHED;
        if ((error = store_delete(store, receiving->tree, item.key)))
            return error;
    }
    return error == -ENOENT ? 0 : error;
}

/* Leaves in `old` what the file that is sent can keep of it. */
static int make_way(struct receiving *receiving, unsigned index, wire_attributes *old)
{
    const wire_attributes *sent = &ITEMS(&receiving->batch, files)[index].attributes;

    if (S_ISDIR(old->mode) && S_ISREG(sent->mode))
        return drop_names(receiving, old->handle.inode);
    if (!S_ISREG(old->mode))
        return 0;
    if (!S_ISREG(sent->mode) || sent->handle.generation != old->handle.generation) {
        old->flags &= ~(uint32_t)FILE_OFFLINE;
        old->size = old->archived_blocks = 0;
        return trim(receiving->mds, old);
    }
    if (old->flags & FILE_OFFLINE && (receiving->has_runs[index] || sent->size != old->size))
        return archive_recall(receiving->mds, &old->handle);
    if (sent->size >= old->size && !(old->flags & FILE_TRIMMING))
        return 0;
    old->size = MIN(old->size, sent->size);
    return trim(receiving->mds, old);
}

/* Two large ones may be too much for one transaction. */
static int take_blob(const struct receiving *receiving, uint64_t *id, const char *data, size_t size)
{
    uint64_t known = 0;
    int error = size ? blob_find(receiving->mds, receiving->tree, data, size, &known) : 0;

    if (error != -ENOENT && (error || known == *id))
        return error;
    return store_step_full(receiving->mds->store)
               ? UNFINISHED
               : blob_replace(receiving->mds, receiving->tree, id, data, size);
}

static int take_blobs(const struct receiving *receiving, const wire_sent_file *sent, wire_attributes *file)
{
    struct acl acl;

    if (COUNT(sent, acl) && !acl_parse(ITEMS(sent, acl), COUNT(sent, acl), &acl))
        return -EBADMSG;
    int result = take_blob(receiving, &file->acl, ITEMS(sent, acl), COUNT(sent, acl));

    if (result || (result = take_blob(receiving, &file->xattrs, ITEMS(sent, xattrs), COUNT(sent, xattrs))) ||
        file->flags & FILE_OFFLINE)
        return result;
    return take_blob(receiving, &file->target, ITEMS(sent, target), COUNT(sent, target));
}

/* The file that was sent, with what only this filesystem knows of it. */
static wire_attributes merge(const struct receiving *receiving, wire_attributes file,
                             const wire_attributes *old)
{
    file.handle.filesystem = receiving->mds->setup.volume->id;
    file.handle.share = receiving->tree.number;
    file.flags |= old->flags & (FILE_OFFLINE | FILE_PATCHED);
    file.cookie = file.flags & FILE_TRASHED ? file.cookie : 0;
    file.blocks = old->blocks;
    file.archived_blocks = old->archived_blocks;
    file.acl = old->acl;
    file.xattrs = old->xattrs;
    file.target = old->target;
    file.quota = 0;
    return file;
}

static int take_file(struct receiving *receiving, unsigned index)
{
    const wire_sent_file *sent = &ITEMS(&receiving->batch, files)[index];
    uint64_t inode = sent->attributes.handle.inode;
    struct mds *mds = receiving->mds;
    wire_attributes old;
    int result = read_staged(receiving, inode, &old);

    if (result || (result = make_way(receiving, index, &old)))
        return result;
    if (!sent->attributes.mode)
        return old.mode ? inode_delete(mds, &old) : 0;
    if (!old.mode && !store_may_grow(mds->store))
        return -ENOSPC;
    wire_attributes file = merge(receiving, sent->attributes, &old);

    if (inode == ROOT_INODE) {
        if (inode_read(mds, receiving->share, ROOT_INODE, &old))
            return -EIO;
        file.handle.generation = old.handle.generation;
    }
    /* A head writes only to a file that seems to have a name. */
    if (receiving->has_data[index] && !receiving->after_data)
        file.links = MAX(file.links, 1);
    if ((*sent->name &&
         (result = put_name(receiving, &(wire_sent_name){file.parent, sent->name, inode, file.mode & S_IFMT},
                            &file.cookie))) ||
        (result = take_blobs(receiving, sent, &file)) < 0 ||
        (!result && (result = inode_number_past(mds, inode))))
        return result;
    int error = inode_save(mds, &file);

    return error ? error : result;
}

/* ---- Data ---- */

static int take_run(struct receiving *receiving, unsigned index)
{
    const wire_run *run = &ITEMS(&receiving->batch, runs)[index];
    struct range blocks = range_from_wire(run->blocks);
    struct mds *mds = receiving->mds;
    wire_attributes file;
    int error = read_staged(receiving, run_file(&receiving->batch, run)->handle.inode, &file);
    uint64_t before = file.blocks;

    if (error || (error = extents_clear(mds, &file, &blocks, true)))
        return error;
    if (run->kind == RUN_INLINE) {
        file.blocks++;
        error = store_may_grow(mds->store) ? store_put(mds->store, receiving->tree, inline_key(&file),
                                                       ITEMS(run, bytes), COUNT(run, bytes))
                                           : -ENOSPC;
    }
    if (error || (file.blocks != before && (error = inode_save(mds, &file))))
        return error;
    return range_empty(blocks) ? 0 : UNFINISHED;
}

/* The head then commits what it has written. */
static int claim_written(struct receiving *receiving, unsigned index)
{
    wire_attributes file;

    if (!receiving->has_data[index])
        return 0;
    int error = read_staged(receiving, ITEMS(&receiving->batch, files)[index].attributes.handle.inode, &file);

    if (error || !S_ISREG(file.mode))
        return error ? error : -EINVAL;
    request_claim_data(request_claim(receiving->request, &file, CLAIM_LOOK | CLAIM_CHANGE), DATA_WRITE,
                       RANGE_ALL);
    return 0;
}

/* MIRROR2 */
static int check_run(struct receiving *receiving, unsigned index)
{
    const wire_run *run = &ITEMS(&receiving->batch, runs)[index];
    wire_attributes file;
    uint64_t sum;

    if (run->kind != RUN_DATA)
        return 0;
    int error = read_staged(receiving, run_file(&receiving->batch, run)->handle.inode, &file);

    if (error || (error = replica_sum_blocks(receiving->mds, &file, range_from_wire(run->blocks), &sum)))
        return error;
    return sum == run->sum ? 0 : -EBADMSG;
}

static int settle_written(struct receiving *receiving, unsigned index)
{
    return receiving->has_data[index] ? take_file(receiving, index) : 0;
}

static int store_place(struct receiving *receiving, unsigned index)
{
    const wire_place *to = &receiving->batch.to;
    const uint64_t place[] = {to->object, to->kind, to->offset};

    (void)index;
    memcpy(receiving->replica.place, place, sizeof place);
    return replica_save(receiving->mds, receiving->share, &receiving->replica);
}

/* ---- Steps ---- */

/* MIRROR3. -EALREADY if an earlier server has taken the batch, and its answer was lost. */
static int open_staging(struct receiving *receiving)
{
    const struct share_record *staging = &receiving->request->share.record;
    int error = share_open(receiving->request, receiving->tree.number);

    if (error || !(staging->flags & SHARE_STAGING))
        return error ? error : -EINVAL;
    receiving->share = staging->replica;
    error = replica_read(receiving->mds, receiving->share, &receiving->replica);
    if (error || receiving->replica.staging != receiving->tree.number)
        return error && error != -ENOENT ? error : -ESTALE;
    wire_place place = replica_place(&receiving->replica);

    if (place_equal(place, receiving->batch.from) && !place_is_end(place))
        return 0;
    return place_equal(place, receiving->batch.to) ? -EALREADY : -EBADMSG;
}

static int take_some(struct request *request)
{
    struct receiving *receiving = request->context;
    int result = open_staging(receiving);

    receiving->reached = receiving->done;
    while (!result && receiving->reached < receiving->count && !store_step_full(request->store)) {
        if ((result = receiving->take(receiving, receiving->reached)) == 0)
            receiving->reached++;
    }
    return MIN(result, 0);
}

static int take_each(struct receiving *receiving, entry_taker *take, unsigned count)
{
    int error = 0;

    receiving->take = take;
    receiving->count = count;
    for (receiving->done = 0; !error && receiving->done < count; receiving->done = receiving->reached) {
        error = request_run_step(receiving->request, take_some, receiving, STEP_REPEATABLE);
        fiber_yield();
    }
    return error;
}

static int before_data(struct receiving *receiving)
{
    const wire_batch *batch = &receiving->batch;
    int error = take_each(receiving, take_deletion, COUNT(batch, deletions));

    if (error || (error = take_each(receiving, take_name, COUNT(batch, names))) ||
        (error = take_each(receiving, take_file, COUNT(batch, files))))
        return error;
    return take_each(receiving, take_run, COUNT(batch, runs));
}

static int after_data(struct receiving *receiving)
{
    const wire_batch *batch = &receiving->batch;
    int error = take_each(receiving, claim_written, COUNT(batch, files));

    receiving->after_data = true;
    if (error || (error = take_each(receiving, check_run, COUNT(batch, runs))) ||
        (error = take_each(receiving, settle_written, COUNT(batch, files))))
        return error;
    return take_each(receiving, store_place, 1);
}

int handle_receive(struct request *request)
{
    const wire_receiving *asked = &request->call->arguments.as.receiving;
    struct receiving receiving = {
        .request = request, .mds = request->mds, .tree = {request->call->file.share}};
    int error = batch_decode(&receiving.batch, ITEMS(asked, batch), COUNT(asked, batch)) ? 0 : -EBADMSG;

    for (unsigned i = 0; !error && i < COUNT(&receiving.batch, runs); i++) {
        const wire_run *run = &ITEMS(&receiving.batch, runs)[i];

        receiving.has_runs[run->file] = true;
        receiving.has_data[run->file] |= run->kind == RUN_DATA;
    }
    if (!error && asked->phases & RECEIVE_BEFORE_DATA)
        error = before_data(&receiving);
    if (!error && asked->phases & RECEIVE_AFTER_DATA)
        error = after_data(&receiving);
    WIRE_FREE(wire_batch, &receiving.batch);
    return error == -EALREADY ? 0 : error;
}
