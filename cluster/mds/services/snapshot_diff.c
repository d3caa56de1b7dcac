/* What has changed between two snapshots, or since one. */
#include "mds/services/difference.h"

#include <errno.h>
#include <sys/stat.h>

#include "mds/inodes.h"
#include "mds/paths.h"
#include "mds/services/snapshots.h"

/* Beyond so many for one file, the last range grows to cover the rest. */
enum { RANGES_MAX = 4096 };

struct diff {
    struct difference difference;
    json_t *change; /* of the file whose items are being compared; or NULL */
    uint64_t inode;
    uint64_t size; /* the larger one */
    struct ranges bytes;
    bool whole;
};

static void note_bytes(struct diff *diff, struct range bytes)
{
    bytes.end = MIN(bytes.end, diff->size);
    if (diff->bytes.count >= RANGES_MAX)
        bytes.start = MIN(bytes.start, diff->bytes.items[diff->bytes.count - 1].start);
    if (!range_empty(bytes))
        ranges_add(&diff->bytes, bytes);
}

/* False when the answer is full. */
static bool finish_file(struct diff *diff)
{
    json_t *change = diff->change;

    for (const struct range *range = diff->bytes.items; range < diff->bytes.items + diff->bytes.count;
         range++)
        json_array_append_new(
            json_object_get(change, "ranges"),
            json_pack("[o, o]", json_count(range->start), json_count(range->end - range->start)));
    ranges_clear(&diff->bytes);
    diff->change = NULL;
    return order_list(diff->difference.order, "changes", change);
}

static json_t *path_in(struct mds *mds, const wire_attributes *file)
{
    struct bytes path = {0};

    path_describe_within(mds, file->handle.share, file->handle.inode, &path);
    json_t *text = json_text((const char *)path.data);

    bytes_free(&path);
    return text;
}

/* Reading a file, moving its blocks and archiving it leave its change counter alone. */
static void begin_file(struct diff *diff, struct key key, const struct item *items[2])
{
    struct mds *mds = diff->difference.order->mds;
    wire_attributes files[2] = {0};

    for (unsigned i = 0; i < 2; i++) {
        if (items[i] && items[i]->size == sizeof(struct inode_record))
            inode_from_record(mds, diff->difference.trees[i].number, key.object, items[i]->value, &files[i]);
    }
    bool both = files[0].links && files[1].links;
    bool moved = both && (files[0].parent != files[1].parent || files[0].cookie != files[1].cookie) &&
                 (files[0].links == files[1].links || S_ISDIR(files[0].mode));

    if ((!files[0].links && !files[1].links) || (both && files[0].change == files[1].change) ||
        (files[0].flags | files[1].flags) & FILE_STREAMS)
        return;
    diff->change = json_pack("{s:s, s:o, s:o, s:[]}", "change",
                             moved            ? "renamed"
                             : both           ? "modified"
                             : files[1].links ? "added"
                                              : "removed",
                             "path", path_in(mds, &files[files[1].links != 0]), "old_path",
                             moved ? path_in(mds, &files[0]) : json_null(), "ranges");
    diff->inode = key.object;
    diff->size = S_ISREG(files[1].mode) && files[1].links ? MAX(files[0].size, files[1].size) : 0;
    diff->whole = !both || (files[0].flags | files[1].flags) & FILE_OFFLINE;
    if (diff->whole &&
        (!both || files[0].size != files[1].size || !time_equal(files[0].modified, files[1].modified)))
        note_bytes(diff, RANGE_ALL);
    note_bytes(diff, (struct range){MIN(files[0].size, files[1].size), diff->size});
}

static int visit(struct difference *difference, struct key key, const struct item *items[2])
{
    struct diff *diff = CONTAINER_OF(difference, struct diff, difference);
    uint64_t first = key.offset - key.offset % EXTENT_BLOCKS_MAX;
    struct block_group groups[2];

    if (diff->change && key.object != diff->inode && !finish_file(diff))
        return 1;
    if (key.kind == KIND_INODE)
        begin_file(diff, key, items);
    if (!diff->change || diff->whole || !diff->size) {
        difference->next = key.object == UINT64_MAX ? KEY_END : (struct key){key.object + 1, 0, 0};
        return 0;
    }
    if (key.kind == KIND_INLINE)
        note_bytes(diff, (struct range){0, BLOCK_BYTES});
    if (key.kind != KIND_EXTENT)
        return 0;
    int error = difference_read_groups(difference, key, groups);

    for (unsigned i = 0; i < EXTENT_BLOCKS_MAX && !error; i++) {
        if (groups[0].checksums[i] != groups[1].checksums[i])
            note_bytes(diff, (struct range){(first + i) * BLOCK_BYTES, (first + i + 1) * BLOCK_BYTES});
    }
    return error;
}

static int find_trees(struct order *order)
{
    struct difference *difference = order->context;
    struct share share;
    struct share snapshot;
    int error = order_share(order, "share", &share);

    if (error || (error = order_snapshot(order, "from", share.id, &snapshot)))
        return error;
    difference->trees[0].number = snapshot.id;
    snapshot.id = share.id;
    if (json_is_string(json_object_get(order->fields, "to")))
        error = order_snapshot(order, "to", share.id, &snapshot);
    difference->trees[1].number = snapshot.id;
    return error;
}

int order_snapshot_diff(struct order *order)
{
    struct diff diff = {.difference = {.order = order, .visit = visit}};
    uint64_t *newer = &diff.difference.trees[1].number;

    order->context = &diff.difference;
    int error = order_step(order, find_trees);
    bool borrows = !error && !is_snapshot(*newer);

    if (error || (borrows && (error = snapshot_borrow(order, *newer, newer))))
        return error;
    error = difference_walk(&diff.difference);
    finish_file(&diff);
    if (borrows)
        snapshot_let_go(order->mds, *newer);
    return error;
}
