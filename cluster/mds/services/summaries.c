#include "mds/services/summaries.h"

#include <errno.h>
#include <sys/stat.h>

#include "base/memory.h"
#include "mds/core/directory.h"
#include "store/view.h"

enum { NODES_READ_AHEAD = 64, SWEPT_AT_ONCE = 4096, ALLOCATION_OVERHEAD = 16 };

static struct summary *find(const struct summaries *summaries, struct node_pointer node)
{
    return TABLE_FIND(&summaries->known, struct summary, block_address_number(node.address), node.checksum);
}

static size_t contents_size(const struct summary *summary)
{
    return summary->child_count * sizeof(struct summary *) + summary->part_count * sizeof(struct part);
}

static uint64_t memory_of(const struct summary *summary)
{
    return sizeof *summary + contents_size(summary) + sizeof(struct table_entry *) + ALLOCATION_OVERHEAD;
}

void summary_hold(struct summaries *summaries, struct summary *summary)
{
    if (!summary->holds++)
        list_remove(&summaries->unheld, &summary->unheld);
}

void summary_release(struct summaries *summaries, struct summary *summary)
{
    if (!--summary->holds)
        list_append(&summaries->unheld, &summary->unheld);
}

static void release_children(struct summaries *summaries, const struct summary *summary)
{
    for (unsigned i = 0; i < summary->child_count; i++)
        summary_release(summaries, summary->children[i]);
}

bool summaries_sweep(struct summaries *summaries)
{
    unsigned swept = 0;

    for (; swept < SWEPT_AT_ONCE && summaries->unheld.count; swept++) {
        struct summary *summary = LIST_FRONT(&summaries->unheld, struct summary, unheld);

        list_remove(&summaries->unheld, &summary->unheld);
        table_remove(&summaries->known, &summary->entry);
        summaries->bytes -= memory_of(summary);
        release_children(summaries, summary);
        free(summary);
    }
    return swept;
}

/* Takes over the draft's holds, and copies its contents. Another reading may have come first. */
static struct summary *keep(struct summaries *summaries, struct node_pointer node,
                            const struct summary *draft)
{
    struct summary *summary = find(summaries, node);

    if (summary) {
        release_children(summaries, draft);
        summary_hold(summaries, summary);
        return summary;
    }
    summary = memory_new(sizeof *summary + contents_size(draft));
    *summary = *draft;
    summary->holds = 1;
    summary->parts = memcpy(summary + 1, draft->parts, contents_size(draft));
    table_add(&summaries->known, &summary->entry, block_address_number(node.address), node.checksum);
    summaries->bytes += memory_of(summary);
    return summary;
}

/* ---- Leaves ---- */

static uint32_t date_change(wire_time changed)
{
    uint64_t now = clock_wall() / SECOND;
    uint64_t then = MIN((uint64_t)MAX(changed.seconds, 0), now);
    uint64_t step = 1;

    if (now - then > CHANGE_AGE_MAX_SECONDS)
        return 0;
    while (step * 32 <= now - then)
        step *= 2;
    return (uint32_t)(then - then % step);
}

struct part part_of_file(const wire_attributes *file, uint64_t directory, uint64_t cookie)
{
    bool is_latest = file->parent == directory && file->cookie == cookie;
    uint64_t used = file->blocks * BLOCK_BYTES;
    uint64_t links = MAX(file->links, 1);

    return (struct part){.directory = directory,
                         .bytes = file->size / links + (is_latest ? file->size % links : 0),
                         .bytes_used = used / links + (is_latest ? used % links : 0),
                         .files = 1,
                         .changed = date_change(file->changed)};
}

/* Both leave `part` with no directory if the item adds to none. */
static int read_inode(const struct mds *view, const struct item *item, struct part *part)
{
    struct inode_record record;
    wire_attributes file;

    if (!item_read(item, &record, sizeof record))
        return -EIO;
    if (!record.links || record.flags & (FILE_TRASHED | FILE_STREAMS))
        return 0;
    inode_from_record(view, 0, item->key.object, &record, &file);
    if (S_ISDIR(file.mode)) {
        *part = (struct part){.directory = item->key.object, .parent = MAX(file.parent, ROOT_INODE)};
        return 0;
    }
    *part = part_of_file(&file, file.parent, file.cookie);
    part->balance = hash_pair(item->key.object, file.cookie);
    return 0;
}

static int read_name(const struct item *item, struct part *part)
{
    struct entry entry;

    if (!entry_parse(item, &entry))
        return -EIO;
    if (!S_ISDIR(entry.type))
        *part =
            (struct part){.directory = item->key.object, .balance = -hash_pair(entry.inode, entry.cookie)};
    return 0;
}

static int compare_parts(const void *first, const void *second)
{
    const struct part *a = first;
    const struct part *b = second;

    if (a->directory != b->directory)
        return a->directory < b->directory ? -1 : 1;
    return (a->changed > b->changed) - (a->changed < b->changed);
}

/* Returns how many are left. */
static uint16_t merge_parts(struct part *parts, size_t count)
{
    uint16_t merged = 0;

    qsort(parts, count, sizeof *parts, compare_parts);
    for (const struct part *part = parts; part < parts + count; part++) {
        struct part *last = merged ? &parts[merged - 1] : NULL;

        if (!last || last->directory != part->directory || (last->files && last->changed != part->changed)) {
            parts[merged++] = *part;
            continue;
        }
        last->parent |= part->parent;
        last->bytes = add_saturating(last->bytes, part->bytes);
        last->bytes_used += part->bytes_used;
        last->balance += part->balance;
        last->files += part->files;
        last->changed = part->changed;
    }
    return merged;
}

static int summarise_leaf(struct summary_reading *reading, struct node_pointer pointer,
                          const struct node *leaf, struct summary **summary)
{
    struct summary draft = {.parts = memory_new((leaf->count + 1) * sizeof(struct part))};
    size_t count = 0;
    int error = 0;

    for (const struct slot *slot = leaf->slots; slot < leaf->slots + leaf->count && !error; slot++) {
        struct item item = {slot->key, slot->value, slot->size};

        if (item.key.kind == KIND_INODE)
            error = read_inode(reading->view, &item, &draft.parts[count]);
        else if (item.key.kind == KIND_NAME)
            error = read_name(&item, &draft.parts[count]);
        if (draft.parts[count].directory)
            count++;
    }
    draft.part_count = merge_parts(draft.parts, count);
    if (!error)
        *summary = keep(reading->summaries, pointer, &draft);
    free(draft.parts);
    return error;
}

/* ---- The nodes above them ---- */

struct children {
    struct node_pointer *pointers;
    size_t count;
};

/* Most of a tree of large files lies in nodes that have nothing but one file's extents. */
static struct children list_children(const struct node *node)
{
    struct children children = {memory_new(node->count * sizeof *children.pointers), 0};

    for (uint32_t i = 0; i < node->count; i++) {
        const struct slot *slot = &node->slots[i];
        bool only_extents = i && i + 1 < node->count && slot->key.kind == KIND_EXTENT &&
                            slot[1].key.object == slot->key.object;

        if (!only_extents)
            children.pointers[children.count++] = slot->branch.pointer;
    }
    return children;
}

/* Begins to read some of the children from `next` on that have no summary. Returns where it has stopped. */
static size_t read_ahead(struct summary_reading *reading, const struct children *children, size_t next)
{
    store_begin(reading->view->store);
    for (unsigned begun = 0; next < children->count && begun < NODES_READ_AHEAD; next++) {
        if (!find(reading->summaries, children->pointers[next])) {
            view_read_ahead(reading->view->store, children->pointers[next]);
            begun++;
        }
    }
    store_end(reading->view->store, 0);
    return next;
}

static int summarise_children(struct summary_reading *reading, struct node_pointer pointer,
                              const struct children *children, struct summary **summary)
{
    struct summary draft = {.children = memory_new(children->count * sizeof(struct summary *))};
    int error = 0;

    for (size_t i = 0, ahead = 0; i < children->count && !error; i++) {
        if (i == ahead)
            ahead = read_ahead(reading, children, i);
        if ((error = summary_get(reading, children->pointers[i], &draft.children[i])) == 0)
            draft.child_count++;
    }
    if (error)
        release_children(reading->summaries, &draft);
    else
        *summary = keep(reading->summaries, pointer, &draft);
    free(draft.children);
    return error;
}

int summary_get(struct summary_reading *reading, struct node_pointer pointer, struct summary **summary)
{
    struct children children = {0};
    const struct node *node;

    if ((*summary = find(reading->summaries, pointer))) {
        summary_hold(reading->summaries, *summary);
        return 0;
    }
    int error = reading->may_go_on(reading);

    if (error)
        return error;
    store_begin(reading->view->store);
    if ((error = view_node(reading->view->store, pointer, &node)) == 0) {
        if (node->level)
            children = list_children(node);
        else
            error = summarise_leaf(reading, pointer, node, summary);
    }
    store_end(reading->view->store, 0);
    if (children.pointers)
        error = summarise_children(reading, pointer, &children, summary);
    free(children.pointers);
    return error;
}
