#include "mds/admin/snapshot_diff.h"

#include <errno.h>
#include <sys/stat.h>

#include "mds/admin/difference.h"
#include "mds/admin/request.h"
#include "mds/core/directory.h"
#include "mds/core/extents.h"
#include "mds/core/format.h"
#include "mds/core/inodes.h"
#include "mds/core/paths.h"
#include "mds/core/request.h"
#include "mds/core/server.h"
#include "mds/services/snapshots.h"

/* Beyond so many for one file, the last range grows to cover the rest. */
enum { RANGES_MAX = 4096 };
enum side { OLD, NEW, SIDES };
enum change { ADDED, REMOVED, MODIFIED, RENAMED, CHANGES };
/* The `part` of a cursor. That of a name also has its cookie. */
enum { PART_INODE, PART_OLD_NAME, PART_NEW_NAME };

static const char *const change_names[CHANGES] = {"added", "removed", "modified", "renamed"};

/* A file in both trees. Where it is not, or is deleted, it has no links. */
struct versions {
    wire_attributes files[SIDES];
    struct entry names[SIDES]; /* the latest; with no cookie if that is gone */
};

/* A name on this page that a file has lost or gained. With one of the other sort, it makes a rename. */
struct lone_name {
    struct table_entry entry; /* by inode and side */
    json_t *change;
};

struct diff {
    struct difference difference;
    struct list_cursor first;
    bool only_counts;
    uint64_t counts[CHANGES];
    struct table lone_names;

    /* The file whose items are being compared, if `comparing`. */
    bool comparing;
    struct versions file;
    uint64_t inode;
    uint64_t size; /* the larger one */
    struct ranges bytes;
    bool whole;
};

static struct mds *mds_of(const struct diff *diff)
{
    return diff->difference.admin->mds;
}

static int read_versions(const struct diff *diff, uint64_t inode, struct versions *versions)
{
    *versions = (struct versions){0};
    for (enum side side = OLD; side < SIDES; side++) {
        wire_attributes *file = &versions->files[side];
        int error = inode_read(mds_of(diff), diff->difference.trees[side].number, inode, file);

        if (!error && file->links && (error = path_latest_name(mds_of(diff), file, &versions->names[side])))
            versions->names[side].cookie = 0;
        if (error && error != -ENOENT)
            return error;
    }
    return 0;
}

static bool goes_by_names(const struct versions *versions)
{
    for (enum side side = OLD; side < SIDES; side++) {
        const wire_attributes *file = &versions->files[side];

        if (file->links && !S_ISDIR(file->mode) && (file->links > 1 || !versions->names[side].cookie))
            return true;
    }
    return false;
}

static json_t *describe(enum change change, json_t *path, json_t *old_path)
{
    return json_pack("{s:s, s:o, s:o?, s:[]}", "change", change_names[change], "path", path, "old_path",
                     old_path, "ranges");
}

static void add_range(json_t *change, struct range range)
{
    json_array_append_new(json_object_get(change, "ranges"),
                          json_pack("[o, o]", json_count(range.start), json_count(range.end - range.start)));
}

/* ---- By inode ---- */

static void note_bytes(struct diff *diff, struct range bytes)
{
    bytes.end = MIN(bytes.end, diff->size);
    if (diff->bytes.count >= RANGES_MAX) {
        struct range last = diff->bytes.items[diff->bytes.count - 1];

        bytes = (struct range){MIN(bytes.start, last.start), MAX(bytes.end, last.end)};
    }
    if (!range_empty(bytes))
        ranges_add(&diff->bytes, bytes);
}

/* Where the latest name is gone, the one that the snapshot knows usually spares the search for another. */
static json_t *path_on(struct diff *diff, enum side side)
{
    wire_attributes file = diff->file.files[side];
    struct bytes searched = {0};
    struct path path;

    if (!diff->file.names[side].cookie) {
        file.parent = diff->file.files[OLD].parent;
        file.cookie = diff->file.files[OLD].cookie;
    }
    if (path_of(mds_of(diff), &file, NULL, &path) == 0)
        return json_path(path.text);
    diff->difference.ends_step = true;
    path_describe_within(mds_of(diff), file.handle.share, file.handle.inode, &searched);
    json_t *text = json_path((const char *)searched.data);

    bytes_free(&searched);
    return text;
}

/* A link that comes and goes, or a rename there and back, leaves only a new change time. */
static bool is_modified(const struct diff *diff)
{
    const wire_attributes *old = &diff->file.files[OLD];
    const wire_attributes *new = &diff->file.files[NEW];

    return diff->bytes.count || !time_equal(old->modified, new->modified) ||
           !time_equal(old->born, new->born) || old->mode != new->mode || old->uid != new->uid ||
           old->gid != new->gid || old->acl != new->acl || old->xattrs != new->xattrs ||
           old->dos_attributes != new->dos_attributes ||
           /* What is in the archive cannot be compared. */
           ((old->flags | new->flags) & FILE_OFFLINE && old->target != new->target);
}

/* A directory may have been replaced by another of its name. */
static bool is_renamed(struct diff *diff)
{
    const struct versions *file = &diff->file;

    if (goes_by_names(file) || (file->files[OLD].parent == file->files[NEW].parent &&
                                strcmp(file->names[OLD].name, file->names[NEW].name) == 0))
        return false;
    json_t *paths[] = {path_on(diff, OLD), path_on(diff, NEW)};
    bool same = json_equal(paths[OLD], paths[NEW]);

    json_decref(paths[OLD]);
    json_decref(paths[NEW]);
    return !same;
}

/* CHANGES if there is none. */
static enum change classify(struct diff *diff)
{
    if (!diff->file.files[OLD].links)
        return ADDED;
    if (!diff->file.files[NEW].links)
        return REMOVED;
    if (is_renamed(diff))
        return RENAMED;
    return is_modified(diff) ? MODIFIED : CHANGES;
}

static void count_file(struct diff *diff, enum change change)
{
    bool is_directory = S_ISDIR(diff->file.files[NEW].mode);

    if (change != MODIFIED || !is_directory)
        diff->counts[change]++;
    if (change == RENAMED && !is_directory && is_modified(diff))
        diff->counts[MODIFIED]++;
}

static bool list_file(struct diff *diff, enum change change)
{
    json_t *entry = describe(change, path_on(diff, change == REMOVED ? OLD : NEW),
                             change == RENAMED ? path_on(diff, OLD) : NULL);

    if (json_is_true(json_object_get(diff->difference.admin->fields, "types")) &&
        S_ISDIR(diff->file.files[change == REMOVED ? OLD : NEW].mode))
        json_object_set_new(entry, "directory", json_true());
    for (size_t i = 0; i < diff->bytes.count; i++)
        add_range(entry, diff->bytes.items[i]);
    return admin_page_add(diff->difference.admin, "changes", entry,
                          (struct list_cursor){.major = diff->inode});
}

/* False when the page is full. */
static bool finish_file(struct diff *diff)
{
    enum change change = diff->comparing ? classify(diff) : CHANGES;
    bool room = true;

    if (change != CHANGES && diff->only_counts)
        count_file(diff, change);
    else if (change != CHANGES)
        room = list_file(diff, change);
    ranges_clear(&diff->bytes);
    diff->comparing = false;
    return room;
}

/* Reading a file, moving its blocks and archiving it leave its change counter alone. */
static int begin_file(struct diff *diff, uint64_t inode)
{
    const wire_attributes *old = &diff->file.files[OLD];
    const wire_attributes *new = &diff->file.files[NEW];
    int error = read_versions(diff, inode, &diff->file);
    bool both = old->links && new->links;

    if (error || (!old->links && !new->links) || (old->flags | new->flags) & FILE_STREAMS ||
        (both ? old->change == new->change : goes_by_names(&diff->file)))
        return error;
    diff->comparing = true;
    diff->inode = inode;
    diff->size = S_ISREG(new->mode) && new->links ? MAX(old->size, new->size) : 0;
    diff->whole = !both || (old->flags | new->flags) & FILE_OFFLINE;
    if (diff->whole && (!both || old->size != new->size || !time_equal(old->modified, new->modified)))
        note_bytes(diff, RANGE_ALL);
    note_bytes(diff, (struct range){MIN(old->size, new->size), diff->size});
    return 0;
}

static uint64_t checksum_shown(const struct block_group *extents, const struct block_group *patches,
                               unsigned index)
{
    return (patches->addresses[index] ? patches : extents)->checksums[index];
}

/* The key is an extent's or a patch's, and the other kind is read too. */
static int compare_blocks(struct diff *diff, struct key key)
{
    uint64_t first = key.offset % FIRST_PATCH - key.offset % EXTENT_BLOCKS_MAX;
    struct block_group extents[SIDES] = {0};
    struct block_group patches[SIDES] = {0};
    struct key other = {key.object, KIND_EXTENT, key.offset ^ FIRST_PATCH};
    int error = 0;

    if ((diff->file.files[OLD].flags | diff->file.files[NEW].flags) & FILE_PATCHED)
        error = difference_read_groups(&diff->difference, other, is_patch(key) ? extents : patches);
    if (!error)
        error = difference_read_groups(&diff->difference, key, is_patch(key) ? patches : extents);
    for (unsigned i = 0; i < EXTENT_BLOCKS_MAX && !error; i++) {
        if (checksum_shown(&extents[OLD], &patches[OLD], i) !=
            checksum_shown(&extents[NEW], &patches[NEW], i))
            note_bytes(diff, (struct range){(first + i) * BLOCK_BYTES, (first + i + 1) * BLOCK_BYTES});
    }
    return error;
}

/* ---- By name ---- */

static void unlist(struct diff *diff, const json_t *change)
{
    json_t *changes = json_object_get(diff->difference.admin->answer, "changes");
    size_t index = json_array_size(changes) - 1;

    while (json_array_get(changes, index) != change)
        index--;
    json_array_remove(changes, index);
}

static void pair_up(struct diff *diff, uint64_t inode, enum side side, json_t *change)
{
    struct lone_name *other = TABLE_FIND(&diff->lone_names, struct lone_name, inode, side == OLD ? NEW : OLD);

    if (!other) {
        TABLE_GET(&diff->lone_names, struct lone_name, inode, side)->change = change;
        return;
    }
    json_t *gone = side == OLD ? change : other->change;
    json_t *gained = side == OLD ? other->change : change;

    json_object_set_new(gained, "change", json_string(change_names[RENAMED]));
    json_object_set(gained, "old_path", json_object_get(gone, "path"));
    if (json_equal(json_object_get(gained, "path"), json_object_get(gone, "path")))
        unlist(diff, gained);
    unlist(diff, gone);
    table_remove(&diff->lone_names, &other->entry);
    free(other);
}

/* 1 if the other tree has that name for that file too, under another cookie. */
static int has_name(const struct diff *diff, enum side side, uint64_t directory, const struct entry *name)
{
    wire_attributes parent = {.handle = {.share = diff->difference.trees[side].number, .inode = directory}};
    struct place place = {.directory = &parent, .name = name->name};
    int error = directory_search(mds_of(diff), &place);

    return error ? error : place.exact.inode == name->inode;
}

/* 1 when the page is full. */
static int list_name(struct diff *diff, enum side side, struct list_cursor at, const struct entry *name,
                     const struct versions *versions)
{
    const wire_attributes *file = &versions->files[side];
    wire_attributes directory;
    struct path path;
    int error = inode_read(mds_of(diff), file->handle.share, at.major, &directory);

    if (error)
        return error;
    json_t *change = describe(
        side == OLD ? REMOVED : ADDED,
        json_path(path_of(mds_of(diff), &directory, name->name, &path) ? name->name : path.text), NULL);

    if (side == NEW && !versions->files[OLD].links && S_ISREG(file->mode) && file->size)
        add_range(change, (struct range){0, file->size});
    if (!admin_page_add(diff->difference.admin, "changes", change, at))
        return 1;
    pair_up(diff, name->inode, side, change);
    return 0;
}

static int compare_name(struct diff *diff, enum side side, const struct item *item)
{
    struct list_cursor at = {item->key.object, item->key.offset, side == OLD ? PART_OLD_NAME : PART_NEW_NAME};
    struct versions versions;
    struct entry name;

    if (!entry_parse(item, &name))
        return -EIO;
    if (S_ISDIR(name.type) ||
        (at.major == diff->first.major && at.minor == diff->first.minor && at.part < diff->first.part))
        return 0;
    int result = read_versions(diff, name.inode, &versions);

    if (result || !versions.files[side].links || !goes_by_names(&versions) ||
        (result = has_name(diff, side == OLD ? NEW : OLD, at.major, &name)))
        return MIN(result, 0);
    diff->counts[side == OLD ? REMOVED : ADDED]++;
    return diff->only_counts ? 0 : list_name(diff, side, at, &name, &versions);
}

/* ---- The walk ---- */

static int visit(struct difference *difference, struct key key, const struct item *items[2])
{
    struct diff *diff = CONTAINER_OF(difference, struct diff, difference);
    int result = 0;

    if ((key.object != diff->inode || key.kind == KIND_NAME) && !finish_file(diff))
        return 1;
    if (key.kind == KIND_INODE)
        return begin_file(diff, key.object);
    if (key.kind == KIND_NAME) {
        for (enum side side = OLD; side < SIDES && !result; side++)
            result = items[side] ? compare_name(diff, side, items[side]) : 0;
        return result;
    }
    if (!diff->comparing || diff->whole || !diff->size)
        difference->next = key.object == UINT64_MAX ? KEY_END : (struct key){key.object + 1, 0, 0};
    else if (key.kind == KIND_INLINE)
        note_bytes(diff, (struct range){0, BLOCK_BYTES});
    else if (key.kind == KIND_EXTENT)
        return compare_blocks(diff, key);
    return 0;
}

static int finish_last(struct admin_request *admin)
{
    finish_file(admin->context);
    return 0;
}

static int find_trees(struct admin_request *admin)
{
    struct diff *diff = admin->context;
    struct share share;
    struct share snapshot;
    int error = admin_share(admin, "share", &share);

    if (error || (error = admin_snapshot(admin, diff->only_counts ? "name" : "from", share.id, &snapshot)))
        return error;
    diff->difference.trees[OLD].number = snapshot.id;
    snapshot.id = share.id;
    if (json_is_string(json_object_get(admin->fields, "to")))
        error = admin_snapshot(admin, "to", share.id, &snapshot);
    diff->difference.trees[NEW].number = snapshot.id;
    return error;
}

static int compare_trees(struct admin_request *admin, struct diff *diff)
{
    diff->difference = (struct difference){.admin = admin,
                                           .next = {diff->first.major,
                                                    diff->first.part == PART_INODE ? KIND_INODE : KIND_NAME,
                                                    diff->first.minor},
                                           .visit = visit};
    admin->context = diff;
    int error = admin_step(admin, find_trees);

    if (!error && (error = difference_walk(&diff->difference)) == 0)
        error = admin_step(admin, finish_last);
    ranges_clear(&diff->bytes);
    table_for_each (struct lone_name, name, &diff->lone_names)
        free(name);
    table_fini(&diff->lone_names);
    return error;
}

/* A comparison with the share itself is to show all that clients have been told is written. */
static int flush_and_read(struct admin_request *admin, struct diff *diff)
{
    uint64_t snapshot;

    admin->context = diff;
    int error = admin_step(admin, find_trees);
    uint64_t newer = diff->difference.trees[NEW].number;

    if (!error && !is_snapshot(newer) && (error = snapshot_borrow(admin->request, newer, &snapshot)) == 0)
        snapshot_let_go(admin->mds, snapshot);
    return error ? error : admin_read_long(admin);
}

int admin_snapshot_diff(struct admin_request *admin)
{
    return flush_and_read(admin, &(struct diff){0});
}

int dry_run_snapshot_rollback(struct admin_request *admin)
{
    return flush_and_read(admin, &(struct diff){.only_counts = true});
}

int read_snapshot_diff(struct admin_request *admin)
{
    struct diff diff = {0};
    int error = admin_page_begin(admin, "changes", &diff.first);

    return error ? error : compare_trees(admin, &diff);
}

int read_snapshot_changes(struct admin_request *admin)
{
    struct diff diff = {.only_counts = true};
    int error = compare_trees(admin, &diff);

    for (enum change change = ADDED; change < CHANGES; change++)
        json_object_set_new(admin->answer, change_names[change], json_count(diff.counts[change]));
    return error;
}
