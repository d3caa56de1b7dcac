#include "mds/admin/inspect.h"

#include <errno.h>
#include <inttypes.h>

#include "mds/admin/request.h"
#include "mds/core/directory.h"
#include "mds/core/format.h"
#include "mds/core/request.h"
#include "mds/core/server.h"
#include "mds/core/shares.h"
#include "mds/maintenance/maintenance.h"
#include "store/chunks.h"
#include "store/node_repair.h"
#include "volume/labels.h"

enum { TEXT_BYTES_MAX = 256 << 10, VALUE_BYTES_SHOWN = 48 };

typedef int inspector(struct admin_request *admin, struct bytes *text);

static int show_label(struct admin_request *admin, struct bytes *text)
{
    const struct volume *volume = admin->mds->setup.volume;
    struct label label;

    for (unsigned i = 0; i < volume->disk_table.disk_count; i++) {
        if (!disk_table_current(&volume->disk_table, i))
            continue;
        if (!volume->drives[i] || volume_read_label(volume->drives[i], &label))
            bytes_print(text, "disk %u: its label cannot be read\n", i + 1);
        else
            bytes_print(text,
                        "disk %u: id %016" PRIx64 ", format %u, volume \"%s\" (%016" PRIx64
                        "), chunks of %u blocks, roots of %" PRIu64 " bytes, journals of %" PRIu64 "\n",
                        i + 1, label.header.address,
                        label.geometry.required_features & LABEL_FORMAT_2 ? 2 : label.header.version,
                        label.name, label.header.filesystem, label.geometry.chunk_blocks,
                        label.geometry.root_bytes, label.geometry.journal_bytes);
    }
    return 0;
}

static int show_disk_table(struct admin_request *admin, struct bytes *text)
{
    const struct disk_table *disk_table = disk_table_of(admin->mds);

    bytes_print(text, "generation %" PRIu64 ": %u copies%s; all metadata lies %s %u %s\n",
                disk_table_generation(disk_table), disk_table->data_copies,
                disk_table->width == CONCATENATED ? ", concatenated" : "",
                disk_table->assured_by_domain ? "in" : "on", disk_table->assured_copies,
                disk_table->assured_by_domain ? "domains" : "disks");
    disk_table_for_each (disk, disk_table)
        bytes_print(text,
                    "disk %u: id %016" PRIx64 ", %s%s%s, %u slabs from byte %" PRIu64 ", domain \"%s\"\n",
                    disk_table_index(disk_table, disk) + 1, disk->id,
                    disk->state == DISK_CURRENT ? "current" : "dropped", disk->draining ? ", draining" : "",
                    disk->unhealed ? ", unhealed" : "", disk->slab_count, disk->slabs_offset, disk->domain);
    for (const struct control_copy *copy = disk_table->control;
         copy < disk_table->control + CONTROL_COPIES_MAX; copy++) {
        if (copy->state)
            bytes_print(text, "control area: disk %u, area %u, %s\n", copy->disk + 1, copy->area,
                        copy->state == COPY_WHOLE ? "whole" : "joining");
    }
    return 0;
}

static int show_root(struct admin_request *admin, struct bytes *text)
{
    store_describe(admin->mds->store, text);
    return 0;
}

static void print_chunk(const struct chunk *chunk, struct bytes *text)
{
    static const char *const uses[] = {"gone", "data", "metadata", "lien", "parity"};
    const struct placement *placement = &chunk->record.placement;

    bytes_print(text, "chunk %u: %s, version %u, %u blocks in use, owner %u", placement->chunk,
                uses[chunk->record.use], placement->version, chunk->references.used_count,
                chunk->record.owner_head);
    if (chunk->record.subject)
        bytes_print(text, ", on chunk %u", chunk->record.subject);
    if (chunk->coding)
        bytes_print(text, ", member %u of the %u+%u group of chunk %u",
                    group_find(&chunk->coding->group, placement->chunk) + 1, chunk->coding->group.data_count,
                    chunk->coding->group.parity_count, group_leader(&chunk->coding->group));
    for (unsigned i = 0; i < placement->copies * COLUMNS; i++) {
        uint32_t slab = placement->slabs[i / COLUMNS][i % COLUMNS];

        bytes_print(text, i % COLUMNS ? " " : "; ");
        if (slab == NO_SLAB)
            bytes_print(text, "-");
        else
            bytes_print(text, "%u:%u%s", slab_disk(slab) + 1, slab_index(slab),
                        placement->stale >> i & 1 ? "(stale)" : "");
    }
    bytes_print(text, "\n");
}

static int show_chunks(struct admin_request *admin, struct bytes *text)
{
    const struct chunk *chunk;
    int error = 0;

    for (uint64_t number = 0; text->size < TEXT_BYTES_MAX &&
                              (error = store_next_chunk(admin->mds->store, SET_ROWS, &number, &chunk)) == 0;
         number++)
        print_chunk(chunk, text);
    return error == -ENOENT ? 0 : error;
}

static int show_chunk(struct admin_request *admin, struct bytes *text)
{
    uint64_t number = 0;
    int error = admin_number(admin, "chunk", &number);
    const struct chunk *chunk = store_chunk(admin->mds->store, (uint32_t)MIN(number, UINT32_MAX));

    if (error || !chunk)
        return error ? error : admin_refuse(admin, -ENOENT, "there is no chunk %" PRIu64, number);
    print_chunk(chunk, text);
    for (uint32_t first = 0, end = 0; first < chunk->references.blocks; first = end) {
        uint32_t references = references_of(&chunk->references, first);

        while (end < chunk->references.blocks && references_of(&chunk->references, end) == references)
            end++;
        bytes_print(text, "blocks %u to %u: %u references\n", first, end - 1, references);
    }
    return 0;
}

static void print_item(const struct item *item, struct bytes *text)
{
    struct inode_record record;
    const struct inode_record *inode = &record;
    const struct extent *extent = item->value;
    struct entry entry;

    bytes_print(text, "(%" PRIu64 ", %u, %" PRIu64 ") ", item->key.object, item->key.kind, item->key.offset);
    if (item->key.kind == KIND_EXTENT) {
        bytes_print(text, "extent: %u blocks from block %u of chunk %u", extent_blocks(item->size),
                    extent->address.block, extent->address.chunk);
    } else if (item->key.kind == KIND_INODE && item_read(item, &record, sizeof record)) {
        bytes_print(text,
                    "inode: mode %o, %u links, owner %u:%u, %" PRIu64 " bytes in %" PRIu64
                    " blocks, parent %" PRIu64 ", flags %#x",
                    inode->mode, inode->links, inode->uid, inode->gid, inode->size, inode->blocks,
                    inode->parent, inode->flags);
        if (inode->quota)
            bytes_print(text, ", directory quota %u", inode->quota);
    } else if (item->key.kind == KIND_NAME && entry_parse(item, &entry)) {
        bytes_print(text, "name: \"%s\" is inode %" PRIu64, entry.name, entry.inode);
    } else {
        bytes_print(text, "%zu bytes: ", item->size);
        for (size_t i = 0; i < MIN(item->size, VALUE_BYTES_SHOWN); i++)
            bytes_print(text, "%02x", ((const uint8_t *)item->value)[i]);
    }
    bytes_print(text, "\n");
}

static int show_node(struct admin_request *admin, struct bytes *text)
{
    uint64_t chunk = 0;
    uint64_t block = 0;
    struct node *node;
    int error = admin_number(admin, "chunk", &chunk);

    if (error || (error = admin_number(admin, "block", &block)))
        return error;
    if ((chunk | block) > UINT32_MAX ||
        store_read_node(admin->mds->store, (struct block_address){(uint32_t)chunk, (uint32_t)block}, &node))
        return admin_refuse(admin, -ENOENT, "there is no whole node at block %" PRIu64 " of chunk %" PRIu64,
                            block, chunk);
    bytes_print(text, "level %u, commit %" PRIu64 ", %u entries\n", node->level, node->commit, node->count);
    for (const struct slot *slot = node->slots; slot < node->slots + node->count; slot++) {
        if (node->level)
            bytes_print(text, "(%" PRIu64 ", %u, %" PRIu64 ") block %u of chunk %u\n", slot->key.object,
                        slot->key.kind, slot->key.offset, slot->branch.pointer.address.block,
                        slot->branch.pointer.address.chunk);
        else
            print_item(&(struct item){slot->key, slot->value, slot->size}, text);
    }
    node_free(node);
    return 0;
}

static int print_items(struct mds *mds, uint64_t tree, struct range objects, struct bytes *text)
{
    struct item item;
    int error = 0;

    for (struct key key = {objects.start, 0, 0};
         text->size < TEXT_BYTES_MAX &&
         (error = store_next(mds->store, (struct tree_id){tree}, key, &item)) == 0 &&
         item.key.object <= objects.end;
         key = key_after(item.key))
        print_item(&item, text);
    return error == -ENOENT ? 0 : error;
}

static int show_tree(struct admin_request *admin, struct bytes *text)
{
    uint64_t tree = 0;
    uint64_t object = UINT64_MAX;
    int error = admin_number(admin, "tree", &tree);

    if (error || (error = admin_number(admin, "object", &object)))
        return error;
    if (tree != TREE_SPACE.number && tree != TREE_CATALOG.number &&
        share_read(admin->mds, tree, &(struct share){0}))
        return admin_refuse(admin, -ENOENT,
                            "there is no tree %" PRIu64
                            ": 1 is the space tree, and 2 the catalog, which lists the others",
                            tree);
    return print_items(admin->mds, tree, (struct range){object == UINT64_MAX ? 0 : object, object}, text);
}

static int show_file(struct admin_request *admin, struct bytes *text)
{
    struct share share;
    wire_attributes file;
    int error = admin_share(admin, "share", &share);

    if (error || (error = admin_file(admin, share.id, "path", &file)))
        return error;
    bytes_print(text, "tree %" PRIu64 "\n", file.handle.share);
    return print_items(admin->mds, file.handle.share, (struct range){file.handle.inode, file.handle.inode},
                       text);
}

int admin_inspect(struct admin_request *admin)
{
    static const struct {
        const char *name;
        inspector *show;
    } subjects[] = {{"label", show_label},   {"roster", show_disk_table}, {"root", show_root},
                    {"chunks", show_chunks}, {"chunk", show_chunk},       {"node", show_node},
                    {"tree", show_tree},     {"file", show_file}};
    struct bytes text = {0};
    const char *what;
    size_t i = 0;
    int error = admin_unpack(admin, "{s:s}", "what", &what);

    while (!error && i < COUNT_OF(subjects) && strcmp(subjects[i].name, what) != 0)
        i++;
    if (error || i == COUNT_OF(subjects))
        return error ? error
                     : admin_refuse(admin, -EINVAL,
                                    "\"%s\" cannot be inspected; label, roster, root, chunks, chunk, node, "
                                    "tree and file can",
                                    what);
    /* Some of them write a checkpoint, or read the disks themselves. */
    error = store_insist(admin->mds->store);
    if (!error)
        error = subjects[i].show(admin, &text);
    bytes_print(&text, "%s", text.size >= TEXT_BYTES_MAX ? "(and more)\n" : "");
    json_object_set_new(admin->answer, "text", json_text((const char *)text.data));
    bytes_free(&text);
    return error;
}
