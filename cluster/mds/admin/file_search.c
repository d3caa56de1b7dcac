#include "mds/admin/file_search.h"

#include <errno.h>
#include <sys/stat.h>

#include "mds/admin/difference.h"
#include "mds/admin/files.h"
#include "mds/admin/spelling.h"
#include "mds/core/long_names.h"
#include "mds/core/paths.h"
#include "store/pace.h"

enum { ITEMS_PER_STEP = 1024 };

/* A cursor is a name's directory and cookie, and as its part the snapshot's number within its share; or 0 for
 * the tree that was asked for. The snapshots follow that, the newest first. */
struct search {
    struct difference difference;
    struct list_cursor at;
    struct bytes wanted; /* folded */
    uint64_t tree;
    struct found_path top; /* the directory below which it looks */
    struct share snapshot; /* the one whose lost names it is at; all zeros before those */
    bool full;
};

/* A long name is folded in pieces, each of whole characters. Bytes that are not UTF-8 stand alone. */
static void fold_long_name(const struct folding *folding, const char *name, struct bytes *points)
{
    struct folded_name piece;

    for (size_t left = strlen(name), length; left; name += length, left -= length) {
        length = spelling_valid_length(name, MIN(left, WIRE_NAME_MAX));
        length = MAX(length, 1);
        fold_name(folding, name, length, &piece);
        bytes_append(points, piece.points, piece.length * sizeof *piece.points);
    }
}

static bool matches(const struct search *search, const char *name)
{
    struct bytes points = {0};
    size_t size = search->wanted.size;
    bool found = false;

    fold_long_name(&search->difference.admin->mds->folding, name, &points);
    for (size_t start = 0; start + size <= points.size && !found; start += sizeof(uint32_t))
        found = memcmp(points.data + start, search->wanted.data, size) == 0;
    bytes_free(&points);
    return found;
}

/* By its text, since a snapshot may have had another directory in that place. */
static bool lies_below(const struct path *path, const struct found_path *directory)
{
    const char *top = (const char *)directory->text.data;

    return !*top || (strncmp(path->text, top, strlen(top)) == 0 && path->text[strlen(top)] == '/');
}

static json_t *describe(const struct search *search, const wire_attributes *file, const char *name,
                        const char *path)
{
    json_t *entry = json_file(file);

    json_object_set_new(entry, "name", json_path(name));
    json_object_set_new(entry, "path", json_path(path));
    if (search->snapshot.id)
        json_object_set_new(entry, "snapshot", json_text(search->snapshot.record.name));
    return entry;
}

/* 1 when the page is full. */
static int consider(struct search *search, uint64_t tree, uint64_t in, const struct entry *entry)
{
    struct admin_request *admin = search->difference.admin;
    bool may_be_long = long_name_xattr(entry->name, (char[LONG_NAME_XATTR_BYTES]){0});
    char name[LERNAS_LONG_NAME_MAX + 1];
    wire_attributes file;
    wire_attributes directory;
    struct path path;

    if (!may_be_long && !matches(search, entry->name))
        return 0;
    if (inode_read(admin->mds, tree, entry->inode, &file) || inode_read(admin->mds, tree, in, &directory))
        return -EIO;
    long_name_read(admin->mds, &file, entry->name, name);
    if (directory.flags & FILE_STREAMS || !matches(search, name))
        return 0;
    int error = path_of(admin->mds, &directory, entry->name, &path);

    /* No client could name what lies deeper than a path may be long. */
    if (error || !lies_below(&path, &search->top))
        return error == -ENAMETOOLONG ? 0 : error;
    search->full = !admin_page_add(admin, "files", describe(search, &file, name, path.text),
                                   (struct list_cursor){in, entry->cookie, search->snapshot.id % SHARE_STEP});
    return search->full;
}

/* ---- The names that are there ---- */

/* 1 at the end of the tree, or of the page. */
static int search_some(struct search *search, struct key *next)
{
    struct store *store = search->difference.admin->mds->store;
    struct entry entry;
    struct item item;
    int result = 0;

    for (unsigned i = 0; i < ITEMS_PER_STEP && !result; i++) {
        if ((result = store_next(store, (struct tree_id){search->tree}, *next, &item)) ||
            item.key.object >= BLOB_BIT)
            return result && result != -ENOENT ? result : 1;
        *next = item.key.kind > KIND_NAME ? (struct key){item.key.object + 1, 0, 0} : key_after(item.key);
        if (item.key.kind == KIND_NAME)
            result =
                entry_parse(&item, &entry) ? consider(search, search->tree, item.key.object, &entry) : -EIO;
    }
    return result;
}

static int search_tree(struct search *search)
{
    struct admin_request *admin = search->difference.admin;
    struct key next = {search->at.major, KIND_NAME, search->at.minor};
    int result = 0;

    for (; !result; fiber_yield()) {
        if (!pace_step(admin->pace, 0))
            return -ECANCELED;
        store_begin(admin->mds->store);
        store_read_ahead(admin->mds->store, (struct tree_id){search->tree}, next);
        result = search_some(search, &next);
        store_end(admin->mds->store, 0);
    }
    return MIN(result, 0);
}

/* ---- The names that a snapshot was the last to have ---- */

/* 1 if that directory has the name. A program that saves a file may put a new one in its place. */
static int has_name(struct mds *view, uint64_t tree, uint64_t in, const char *name)
{
    wire_attributes directory = {.handle = {.share = tree, .inode = in}};
    struct place place = {.directory = &directory, .name = name};
    int error = directory_search(view, &place);

    return error ? error : place.exact.cookie != 0;
}

static int visit(struct difference *difference, struct key key, const struct item *items[2])
{
    struct search *search = CONTAINER_OF(difference, struct search, difference);
    struct mds *view = difference->admin->mds;
    struct entry entry;

    if (key.kind > KIND_NAME)
        difference->next = key.object >= BLOB_BIT ? KEY_END : (struct key){key.object + 1, 0, 0};
    if (key.kind != KIND_NAME || !items[0])
        return 0;
    if (!entry_parse(items[0], &entry))
        return -EIO;
    int result = has_name(view, difference->trees[1].number, key.object, entry.name);

    if (result || (result = has_name(view, search->tree, key.object, entry.name)))
        return MIN(result, 0);
    return consider(search, search->snapshot.id, key.object, &entry);
}

/* Oldest first. The caller frees them. */
static int list_snapshots(struct mds *view, uint64_t share, struct bytes *snapshots)
{
    struct share snapshot = {.id = share};
    int error;

    store_begin(view->store);
    while ((error = snapshot_next(view, &snapshot)) == 0)
        bytes_append(snapshots, &snapshot, sizeof snapshot);
    store_end(view->store, 0);
    return error == -ENOENT ? 0 : error;
}

static int search_snapshots(struct search *search)
{
    struct bytes list = {0};
    uint64_t newer = search->tree;
    int error = list_snapshots(search->difference.admin->mds, search->tree, &list);

    for (size_t end = list.size; end && !error && !search->full; end -= sizeof search->snapshot) {
        memcpy(&search->snapshot, list.data + end - sizeof search->snapshot, sizeof search->snapshot);
        uint64_t number = search->snapshot.id % SHARE_STEP;

        search->difference.trees[0].number = search->snapshot.id;
        search->difference.trees[1].number = newer;
        search->difference.next = number == search->at.part
                                      ? (struct key){search->at.major, KIND_NAME, search->at.minor}
                                      : (struct key){0};
        if (!search->at.part || number <= search->at.part)
            error = difference_walk(&search->difference);
        newer = search->snapshot.id;
    }
    bytes_free(&list);
    return error;
}

/* ---- The request ---- */

static int read_wanted(struct admin_request *admin, struct search *search)
{
    struct bytes typed = {0};
    const char *text;
    int error = admin_unpack(admin, "{s:s}", "text", &text);

    if (error)
        return error;
    if (!*text || strlen(text) > WIRE_NAME_MAX || strchr(text, '/'))
        return admin_refuse(admin, -EINVAL, "text: give a part of a name: 1 to %d bytes, and no slash",
                            WIRE_NAME_MAX);
    spelling_unescape(text, &typed);
    fold_long_name(&admin->mds->folding, (const char *)typed.data, &search->wanted);
    bytes_free(&typed);
    return 0;
}

static int find_top(struct admin_request *admin)
{
    struct search *search = admin->context;
    int error = admin_tree(admin, &search->tree);

    if (error || (error = admin_path_within(admin, search->tree, &search->top)))
        return error;
    found_path_lengthen(admin->mds, search->tree, &search->top);
    return S_ISDIR(search->top.file.mode) ? 0 : admin_refuse(admin, -ENOTDIR, "path: it is no directory");
}

int read_file_search(struct admin_request *admin)
{
    struct search search = {.difference = {.admin = admin, .visit = visit}};
    int error = admin_page_begin(admin, "files", &search.at);

    if (error || (error = read_wanted(admin, &search)))
        return error;
    admin->context = &search;
    error = admin_step(admin, find_top);
    admin->context = NULL;
    if (!error && !search.at.part)
        error = search_tree(&search);
    if (!error && !search.full && !is_snapshot(search.tree))
        error = search_snapshots(&search);
    bytes_free(&search.top.text);
    bytes_free(&search.wanted);
    return error;
}
