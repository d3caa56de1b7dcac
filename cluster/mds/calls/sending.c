#include "mds/calls/sending.h"

#include <errno.h>
#include <sys/stat.h>

#include "mds/core/blobs.h"
#include "mds/core/differing_items.h"
#include "mds/core/paths.h"
#include "mds/core/shares.h"
#include "mds/services/archive_recall.h"
#include "mds/services/replicas.h"
#include "mds/services/snapshots.h"

enum { LEAVES_PER_BATCH = 16, BATCH_BYTES_ENOUGH = 128 * KIB };

/* A result beside 0 and errors. The next batch begins at `next`. */
enum { BATCH_FULL = 1 };

enum { BASE, GOAL };

/* How much of a file's data crosses. */
enum portion { NO_DATA, CHANGED_DATA, ALL_DATA };

struct sending {
    struct mds *mds;
    struct tree_id trees[2];
    struct key next;
    wire_batch batch;
    size_t bytes;    /* of what varies in size */
    uint64_t blocks; /* of data */

    uint64_t inode;           /* the one that was last looked at */
    wire_attributes files[2]; /* with a mode of 0 where a tree lacks it */
    enum portion portion;
};

/* It leaves room for the most that one key can add. */
static bool is_full(const struct sending *sending)
{
    const wire_batch *batch = &sending->batch;

    return COUNT(batch, files) == BATCH_FILES || COUNT(batch, names) + 2 > BATCH_ENTRIES ||
           COUNT(batch, deletions) == BATCH_ENTRIES ||
           COUNT(batch, runs) + EXTENT_BLOCKS_MAX + 1 > BATCH_ENTRIES ||
           sending->blocks + EXTENT_BLOCKS_MAX > BATCH_BLOCKS || sending->bytes >= BATCH_BYTES_ENOUGH;
}

static char *copy_name(struct sending *sending, const char *name)
{
    sending->bytes += strlen(name);
    return memory_copy(name, strlen(name) + 1);
}

/* ---- Files ---- */

/* An orphan's data is of no use, unless it gets a name; and then all of it is sent. */
static bool carries_data(const wire_attributes *file)
{
    return S_ISREG(file->mode) && (file->links || file->flags & FILE_TRASHED);
}

/* Extents that count for nothing (EXTENT1, EXTENT4) must not be taken for what the receiver has. */
static enum portion portion_of(const wire_attributes *base, const wire_attributes *goal)
{
    if (!carries_data(goal))
        return NO_DATA;
    if (!carries_data(base) || base->handle.generation != goal->handle.generation)
        return ALL_DATA;
    if (base->flags & goal->flags & FILE_OFFLINE && base->target == goal->target)
        return NO_DATA;
    if ((base->flags | goal->flags) & FILE_OFFLINE || base->flags & FILE_TRIMMING)
        return base->change == goal->change && base->size == goal->size ? NO_DATA : ALL_DATA;
    return CHANGED_DATA;
}

static int look_at(struct sending *sending, uint64_t inode)
{
    for (size_t i = BASE; i <= GOAL && sending->inode != inode; i++) {
        sending->files[i] = (wire_attributes){.handle.inode = inode};
        int error = inode_read(sending->mds, sending->trees[i].number, inode, &sending->files[i]);

        if (error && error != -ENOENT)
            return error;
    }
    sending->inode = inode;
    sending->portion = portion_of(&sending->files[BASE], &sending->files[GOAL]);
    return 0;
}

/* A replica keeps the generation of its own root, by which servers know their exports. */
static wire_attributes portable(wire_attributes file)
{
    file.handle = (wire_handle){.inode = file.handle.inode,
                                .generation = file.handle.inode == ROOT_INODE ? 0 : file.handle.generation};
    file.flags &= FILE_TRASHED | FILE_STREAMS | FILE_CHARGED;
    file.cookie = file.flags & FILE_TRASHED ? file.cookie : 0;
    file.blocks = file.archived_blocks = file.acl = file.xattrs = file.target = 0;
    file.quota = 0;
    return file;
}

static int copy_blob(struct sending *sending, uint64_t id, char **data, u_int *size)
{
    struct bytes blob = {0};
    int error = blob_read(sending->mds, sending->trees[GOAL], id, &blob);

    *data = (char *)blob.data;
    *size = (u_int)blob.size;
    sending->bytes += blob.size;
    return error ? -EIO : 0;
}

/* The one that was last looked at, unless the batch has it. It goes on past a name that is not in memory, so
 * that those of all its files are read together. */
static int add_file(struct sending *sending)
{
    const wire_attributes *file = &sending->files[GOAL];
    wire_batch *batch = &sending->batch;
    struct entry entry;

    if (COUNT(batch, files) &&
        ITEMS(batch, files)[COUNT(batch, files) - 1].attributes.handle.inode == sending->inode)
        return 0;
    int error = file->links ? path_latest_name(sending->mds, file, &entry) : -ENOENT;

    if (error && error != -ENOENT && !store_missed(sending->mds->store))
        return error;
    ADD(batch, files) =
        (wire_sent_file){portable(*file), .name = copy_name(sending, error ? "" : entry.name)};
    wire_sent_file *sent = &ITEMS(batch, files)[COUNT(batch, files) - 1];

    if ((error = copy_blob(sending, file->acl, &ITEMS(sent, acl), &COUNT(sent, acl))) ||
        (error = copy_blob(sending, file->xattrs, &ITEMS(sent, xattrs), &COUNT(sent, xattrs))))
        return error;
    return S_ISLNK(file->mode) ? copy_blob(sending, file->target, &ITEMS(sent, target), &COUNT(sent, target))
                               : 0;
}

/* ---- Data ---- */

static int add_run(struct sending *sending, wire_run_kind kind, struct range blocks)
{
    wire_batch *batch = &sending->batch;
    uint64_t sum = 0;

    if (range_empty(blocks))
        return 0;
    int error = add_file(sending);

    if (error ||
        (kind == RUN_DATA && (error = replica_sum_blocks(sending->mds, &sending->files[GOAL], blocks, &sum))))
        return error;
    wire_run run = {COUNT(batch, files) - 1, kind, range_to_wire(blocks), .sum = sum};
    wire_run *last = COUNT(batch, runs) ? &ITEMS(batch, runs)[COUNT(batch, runs) - 1] : NULL;

    sending->blocks += kind == RUN_DATA ? blocks.end - blocks.start : 0;
    if (last && last->file == run.file && last->kind == kind && last->blocks.end == blocks.start) {
        last->blocks.end = blocks.end;
        last->sum += sum;
    } else {
        ADD(batch, runs) = run;
    }
    return 0;
}

/* -ENOENT if the goal has none. */
static int read_inline(const struct sending *sending, struct item *item)
{
    const wire_attributes *file = &sending->files[GOAL];

    return file->size ? store_get(sending->mds->store, tree_of(file), inline_key(file), item) : -ENOENT;
}

static int send_inline(struct sending *sending)
{
    struct item item;
    int error = read_inline(sending, &item);

    if (error || (error = add_run(sending, RUN_INLINE, (struct range){0, 1})))
        return error;
    wire_run *run = &ITEMS(&sending->batch, runs)[COUNT(&sending->batch, runs) - 1];

    COUNT(run, bytes) = (u_int)MIN(item.size, sending->files[GOAL].size);
    ITEMS(run, bytes) = memory_copy(item.value, item.size);
    sending->bytes += item.size;
    return 0;
}

static void pass_over_file(struct sending *sending)
{
    sending->next = (struct key){sending->inode + 1, 0, 0};
}

/* From a block on. An offline file first comes back into the snapshot; the head asks again meanwhile. */
static int send_all_data(struct sending *sending, uint64_t block)
{
    const wire_attributes *file = &sending->files[GOAL];
    uint64_t end = size_in_blocks(file);
    struct span span;
    int error = add_file(sending);

    if (!error && file->flags & FILE_OFFLINE) {
        bool is_first = !key_compare(sending->next, extent_key(file, block));

        sending->next = extent_key(file, block);
        return is_first ? archive_recall(sending->mds, &file->handle) : BATCH_FULL;
    }
    if (!error && !block && (error = send_inline(sending)) == 0)
        block = 1;
    struct extent_walk walk = {.mds = sending->mds, .file = file, .next = block};

    for (error = error == -ENOENT ? 0 : error; !error && block < end; block = span.end) {
        if ((error = extent_walk_step(&walk, &span)) == -ENOENT)
            span = (struct span){end, end, NULL};
        else if (error)
            return error;
        if ((error = add_run(sending, RUN_HOLE, (struct range){block, MIN(span.first, end)})) == 0)
            error = add_run(sending, RUN_DATA, (struct range){span.first, MIN(span.end, end)});
        if (!error && span.end < end && is_full(sending)) {
            sending->next = extent_key(file, span.end);
            return BATCH_FULL;
        }
    }
    pass_over_file(sending);
    return error;
}

/* A hole is 0. */
static int read_addresses(struct mds *mds, const wire_attributes *file, struct range group,
                          uint64_t addresses[EXTENT_BLOCKS_MAX])
{
    struct extent_walk walk = {.mds = mds, .file = file, .next = group.start};
    struct span span;
    int error = 0;

    while (walk.next < group.end && (error = extent_walk_step(&walk, &span)) == 0) {
        for (uint64_t block = span.first; block < MIN(span.end, group.end); block++)
            addresses[block - group.start] =
                block_address_number(span.extent->address) + 1 + block - span.first;
    }
    return error == -ENOENT ? 0 : error;
}

/* Of the blocks around an extent or a patch. The base holds its blocks, so one address means one content. */
static int send_changed_data(struct sending *sending, struct key key)
{
    uint64_t first = key.offset % FIRST_PATCH - key.offset % EXTENT_BLOCKS_MAX;
    struct range group = {first, MIN(first + EXTENT_BLOCKS_MAX, size_in_blocks(&sending->files[GOAL]))};
    uint64_t addresses[2][EXTENT_BLOCKS_MAX] = {0};
    int error = first ? -ENOENT : read_inline(sending, &(struct item){0});
    uint64_t block = error ? first : 1;

    error = error == -ENOENT ? 0 : error;
    for (size_t i = BASE; i <= GOAL && !error; i++)
        error = read_addresses(sending->mds, &sending->files[i], group, addresses[i]);
    for (uint64_t end; !error && block < group.end; block = MAX(end, block + 1)) {
        bool is_data = addresses[GOAL][block - first];

        for (end = block; end < group.end && addresses[BASE][end - first] != addresses[GOAL][end - first] &&
                          !addresses[GOAL][end - first] == !is_data;)
            end++;
        error = add_run(sending, is_data ? RUN_DATA : RUN_HOLE, (struct range){block, end});
    }
    sending->next = (struct key){key.object, KIND_EXTENT,
                                 key.offset - key.offset % EXTENT_BLOCKS_MAX + EXTENT_BLOCKS_MAX};
    return error;
}

static int send_data(struct sending *sending, struct key key)
{
    int error = look_at(sending, key.object);

    if (error || sending->portion != CHANGED_DATA) {
        pass_over_file(sending);
        return error;
    }
    if (key.kind == KIND_EXTENT)
        return send_changed_data(sending, key);
    if ((error = send_inline(sending)) != -ENOENT)
        return error;
    return add_run(sending, RUN_HOLE, (struct range){0, MIN(1, size_in_blocks(&sending->files[GOAL]))});
}

/* ---- Names ---- */

/* The name may stand at another cookie in the goal. */
static int add_name(struct sending *sending, const struct item *item, bool is_goals)
{
    wire_attributes directory = {.handle = {.share = sending->trees[GOAL].number, .inode = item->key.object}};
    struct entry entry;
    struct place place = {.directory = &directory, .name = entry.name};

    if (!entry_parse(item, &entry))
        return -EIO;
    int error = is_goals ? 0 : directory_search(sending->mds, &place);
    const struct entry *now = is_goals ? &entry : &place.exact;

    ADD(&sending->batch, names) =
        (wire_sent_name){item->key.object, copy_name(sending, entry.name), now->inode, now->type};
    return error;
}

static int send_names(struct sending *sending, const struct item_pair *pair)
{
    int error = pair->items[BASE] ? add_name(sending, pair->items[BASE], false) : 0;

    return error || !pair->items[GOAL] ? error : add_name(sending, pair->items[GOAL], true);
}

static int send_deletion(struct sending *sending, const struct item_pair *pair)
{
    wire_sent_deletion sent = {.in_trash = pair->key.kind == KIND_TRASH, .offset = pair->key.offset};
    struct entry entry = {.inode = pair->items[GOAL] ? pair->key.offset : 0};

    if (sent.in_trash && pair->items[GOAL] && !entry_parse_trash(pair->items[GOAL], &entry, &sent.deleted_by))
        return -EIO;
    sent.inode = entry.inode;
    sent.name = copy_name(sending, entry.name);
    ADD(&sending->batch, deletions) = sent;
    return 0;
}

/* ---- The walk ---- */

/* Usage, quotas and blobs are the receiver's own to keep. */
static int send_difference(struct sending *sending, const struct item_pair *pair)
{
    int error;

    if (is_full(sending)) {
        sending->next = pair->key;
        return BATCH_FULL;
    }
    switch (pair->key.kind) {
    case KIND_ORPHAN:
    case KIND_TRASH:
        return send_deletion(sending, pair);
    case KIND_INODE:
        if ((error = look_at(sending, pair->key.object)))
            return error;
        return sending->portion == ALL_DATA ? send_all_data(sending, 0) : add_file(sending);
    case KIND_NAME:
        return send_names(sending, pair);
    case KIND_INLINE:
    case KIND_EXTENT:
        return send_data(sending, pair->key);
    default:
        return 0;
    }
}

static int send_leaves(struct sending *sending)
{
    struct store *store = sending->mds->store;
    struct item_pair pair;
    struct key end;
    int result = store_differ(store, sending->trees, &sending->next, &end);

    if (result == -ENOENT)
        sending->next = KEY_END;
    if (result)
        return result == -ENOENT ? 0 : result;
    while (!result && key_compare(sending->next, end) < 0 && sending->next.object < PLACE_END_OBJECT) {
        if ((result = items_compare_next(store, sending->trees, &sending->next, end, &pair)) > 0)
            result = send_difference(sending, &pair);
    }
    return result;
}

/* A file that was offline when the last batch ended may be back, and have only its changes sent. Those are
 * found for whole groups of blocks, and the first begins with the inline one. */
static struct key start_of_group(const wire_attributes *file, uint64_t block)
{
    return block < EXTENT_BLOCKS_MAX ? inline_key(file) : extent_key(file, block - block % EXTENT_BLOCKS_MAX);
}

static int fill_batch(struct sending *sending)
{
    struct key from = sending->next;
    bool in_file = from.kind == KIND_EXTENT && !is_patch(from);
    int result = in_file ? look_at(sending, from.object) : 0;

    if (!sending->trees[BASE].number)
        store_read_ahead(sending->mds->store, sending->trees[GOAL], from);
    if (!result && in_file && sending->portion == ALL_DATA)
        result = send_all_data(sending, from.offset);
    else if (!result && in_file && sending->portion == CHANGED_DATA)
        sending->next = start_of_group(&sending->files[GOAL], from.offset);
    for (unsigned i = 0; !result && i < LEAVES_PER_BATCH && sending->next.object < PLACE_END_OBJECT; i++)
        result = send_leaves(sending);
    return MIN(result, 0);
}

int handle_send(struct request *request)
{
    const wire_sending *asked = &request->call->arguments.as.sending;
    uint64_t goal = request->call->file.share;
    struct sending sending = {.mds = request->mds,
                              .trees = {{asked->base}, {goal}},
                              .next = {asked->from.object, (uint8_t)asked->from.kind, asked->from.offset},
                              .batch.from = asked->from};

    if (!is_snapshot(goal) || place_is_end(asked->from) ||
        (asked->base && (!is_snapshot(asked->base) || live_share(asked->base) != live_share(goal))))
        return -EINVAL;
    int error = asked->base ? share_open(request, asked->base) : 0;

    if (error || (error = share_open(request, goal)))
        return error;
    if (asked->lingers)
        snapshot_linger(request->mds, goal);
    error = fill_batch(&sending);
    sending.batch.to = sending.next.object < PLACE_END_OBJECT
                           ? (wire_place){sending.next.object, sending.next.kind, sending.next.offset}
                           : (wire_place){.object = PLACE_END_OBJECT};
    if (!error) {
        size_t size = xdr_sizeof(WIRE_CODEC(wire_batch), &sending.batch);

        ITEMS(&request->reply, data) = memory_new(size);
        COUNT(&request->reply, data) =
            (u_int)wire_encode(WIRE_CODEC(wire_batch), &sending.batch, ITEMS(&request->reply, data), size);
    }
    WIRE_FREE(wire_batch, &sending.batch);
    return error;
}
