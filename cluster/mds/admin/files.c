#include "mds/admin/files.h"

#include <errno.h>
#include <sys/stat.h>

#include "mds/admin/totals_upkeep.h"
#include "mds/core/long_names.h"
#include "mds/services/snapshots.h"
#include "mds/services/summaries.h"
#include "mds/services/totals.h"

#define WINDOW_MAX_SECONDS (UINT64_C(31) * 24 * 3600)

static_assert(WINDOW_MAX_SECONDS < CHANGE_AGE_MAX_SECONDS, "a window holds only dated changes");

struct browsing {
    struct admin_request *admin;
    struct tally_key key;
    struct tally_key earlier; /* of the snapshot to compare with; its tree is 0 if there is none */
    struct found_path found;
    struct found_path found_earlier; /* what had that path there; with no links if nothing did */
    uint64_t deadline;
};

int admin_path_within(struct admin_request *admin, uint64_t tree, struct found_path *found)
{
    int error = admin_path(admin, tree, "path", found);

    if (error || (found->file.handle.share == tree && found->file.handle.inode != SNAPSHOTS_INODE))
        return error;
    return admin_refuse(admin, -EINVAL,
                        "path: leave out \"" SNAPSHOTS_NAME "/NAME\", and name the snapshot by itself");
}

static const char *type_name(uint32_t mode)
{
    switch (mode & S_IFMT) {
    case S_IFDIR:
        return "directory";
    case S_IFREG:
        return "file";
    case S_IFLNK:
        return "symlink";
    default:
        return "special";
    }
}

json_t *json_file(const wire_attributes *file)
{
    bool has_size = !S_ISDIR(file->mode);

    return json_pack("{s:s, s:o?, s:o?, s:I, s:o, s:o, s:i, s:b, s:b}", "type", type_name(file->mode),
                     "bytes", has_size ? json_count(file->size) : NULL, "bytes_used",
                     has_size ? json_count(file->blocks * BLOCK_BYTES) : NULL, "modified",
                     (json_int_t)file->modified.seconds, "uid", json_count(file->uid), "gid",
                     json_count(file->gid), "mode", (int)(file->mode & ALLPERMS), "has_acl", file->acl != 0,
                     "archived", (file->flags & FILE_OFFLINE) != 0);
}

/* ---- On the server ---- */

static int take_nothing(struct request *request, void *context)
{
    (void)request;
    (void)context;
    return 0;
}

static int find_tree(struct admin_request *admin)
{
    return admin_tree(admin, &admin->share);
}

int admin_flush_tree(struct admin_request *admin)
{
    int error = admin_repeatable_step(admin, find_tree);

    if (error || is_snapshot(admin->share))
        return error;
    return snapshot_with_barrier(admin->request, range_of(admin->share), request_step, take_nothing, NULL);
}

static int read_and_keep_up(struct admin_request *admin)
{
    int error = admin_read_long(admin);

    if (!error && json_is_true(json_object_get(admin->answer, "counting")))
        totals_upkeep_add(admin->mds, admin->fields);
    return error;
}

int admin_file_show(struct admin_request *admin)
{
    int error = admin_flush_tree(admin);

    return error ? error : read_and_keep_up(admin);
}

int admin_file_shares(struct admin_request *admin)
{
    int error = snapshot_with_barrier(admin->request, RANGE_ALL, request_step, take_nothing, NULL);

    return error ? error : read_and_keep_up(admin);
}

/* ---- On a view ---- */

static int read_options(struct browsing *browsing)
{
    struct admin_request *admin = browsing->admin;
    uint64_t patience = NEVER;
    int error = admin_number(admin, "within_seconds", &browsing->key.window_seconds);

    if (error || (error = admin_number(admin, "patience_seconds", &patience)))
        return error;
    if (browsing->key.window_seconds > WINDOW_MAX_SECONDS)
        return admin_refuse(admin, -EINVAL, "within: changes are known for 31 days; compare with a snapshot");
    browsing->deadline = patience > INT32_MAX ? NEVER : clock_now() + patience * SECOND;
    admin->context = browsing;
    return 0;
}

static int find_paths(struct admin_request *admin)
{
    struct browsing *browsing = admin->context;
    struct share snapshot;
    int error = admin_tree(admin, &browsing->key.tree);

    if (error || (error = admin_path_within(admin, browsing->key.tree, &browsing->found)) ||
        !json_object_get(admin->fields, "since") ||
        (error = admin_snapshot(admin, "since", live_share(browsing->key.tree), &snapshot)))
        return error;
    browsing->earlier.tree = snapshot.id;
    error = exact_path_find(admin->mds, snapshot.id, (const char *)browsing->found.text.data,
                            &browsing->found_earlier);
    if (error)
        browsing->found_earlier.file.links = 0;
    return error == -ENOENT || error == -ENOTDIR ? 0 : error;
}

static int begin_browsing(struct browsing *browsing)
{
    int error = read_options(browsing);

    return error ? error : admin_step(browsing->admin, find_paths);
}

static int end_browsing(struct browsing *browsing, int error)
{
    bytes_free(&browsing->found.text);
    bytes_free(&browsing->found_earlier.text);
    return error;
}

/* False for a directory that has not been counted. */
static bool measure(struct mds *view, struct tally_key key, const wire_attributes *file,
                    struct amount *amount)
{
    if (S_ISDIR(file->mode))
        return totals_find(view, key, file->handle.inode, amount);
    bool has_changed = file->changed.seconds >= (int64_t)(clock_wall() / SECOND - key.window_seconds);

    *amount = (struct amount){file->size, file->blocks * BLOCK_BYTES, has_changed ? file->size : 0, 1};
    return true;
}

static json_t *json_growth(const struct browsing *browsing, uint64_t bytes, const wire_attributes *earlier)
{
    struct amount before = {0};

    if (earlier->links && !measure(browsing->admin->mds, browsing->earlier, earlier, &before))
        return json_null();
    return json_integer((json_int_t)MIN(bytes, INT64_MAX) - (json_int_t)MIN(before.bytes, INT64_MAX));
}

static json_t *describe(const struct browsing *browsing, const char *name, const wire_attributes *file,
                        const wire_attributes *earlier)
{
    struct mds *view = browsing->admin->mds;
    json_t *entry = json_file(file);
    struct amount amount;

    json_object_set_new(entry, "name", json_path(name));
    if (!measure(view, browsing->key, file, &amount))
        return entry;
    if (S_ISDIR(file->mode)) {
        uint64_t counted = MIN(totals_counted(view, browsing->key), clock_wall());

        json_object_update_new(entry, json_pack("{s:o, s:o, s:o, s:o}", "bytes", json_count(amount.bytes),
                                                "bytes_used", json_count(amount.bytes_used), "files",
                                                json_count(amount.files), "seconds_since_counted",
                                                json_count((clock_wall() - counted) / SECOND)));
    }
    if (browsing->key.window_seconds)
        json_object_set_new(entry, "bytes_changed", json_count(amount.bytes_changed));
    if (browsing->earlier.tree)
        json_object_set_new(entry, "bytes_grown", json_growth(browsing, amount.bytes, earlier));
    return entry;
}

/* Totals that cannot be had now are no reason to refuse the rest. */
static int count(struct browsing *browsing, struct tally_key key)
{
    struct admin_request *admin = browsing->admin;
    int error = totals_count(admin->mds, key, admin->pace, browsing->deadline);

    if (error == -ETIMEDOUT)
        return json_object_set_new(admin->answer, "counting", json_true());
    if (error == -ENOMEM)
        return json_object_set_new(admin->answer, "too_large", json_true());
    return error;
}

static int describe_found(struct admin_request *admin)
{
    struct browsing *browsing = admin->context;
    struct found_path *found = &browsing->found;

    found_path_lengthen(admin->mds, browsing->key.tree, found);
    const char *path = (const char *)found->text.data;
    const char *slash = strrchr(path, '/');
    json_t *entry = describe(browsing, slash ? slash + 1 : path, &found->file, &browsing->found_earlier.file);

    json_object_set_new(entry, "path", json_path(path));
    admin_list(admin, "files", entry);
    return 0;
}

int read_file_show(struct admin_request *admin)
{
    struct browsing browsing = {.admin = admin};
    int error = begin_browsing(&browsing);
    bool is_directory = !error && S_ISDIR(browsing.found.file.mode);

    if (is_directory && browsing.earlier.tree)
        error = count(&browsing, browsing.earlier);
    if (is_directory && !error)
        error = count(&browsing, browsing.key);
    return end_browsing(&browsing, error ? error : admin_step(admin, describe_found));
}

static int read_earlier(const struct browsing *browsing, const char *name, wire_attributes *file)
{
    wire_attributes directory = browsing->found_earlier.file;
    struct place place = {.directory = &directory, .name = name};
    int error =
        directory.links && S_ISDIR(directory.mode) ? directory_search(browsing->admin->mds, &place) : 0;

    *file = (wire_attributes){0};
    return error || !place.exact.cookie
               ? error
               : inode_read(browsing->admin->mds, browsing->earlier.tree, place.exact.inode, file);
}

/* 1 when the page is full. */
static int list_entry(struct browsing *browsing, const struct entry *entry, uint64_t cookie_before)
{
    struct mds *view = browsing->admin->mds;
    char name[LERNAS_LONG_NAME_MAX + 1];
    wire_attributes file;
    wire_attributes earlier;

    if (inode_read(view, browsing->key.tree, entry->inode, &file) ||
        read_earlier(browsing, entry->name, &earlier))
        return -EIO;
    long_name_read(view, &file, entry->name, name);
    return !admin_page_add(browsing->admin, "files", describe(browsing, name, &file, &earlier),
                           (struct list_cursor){.major = cookie_before});
}

static int list_entries(struct browsing *browsing, uint64_t cookie)
{
    struct mds *view = browsing->admin->mds;
    const wire_attributes *directory = &browsing->found.file;
    struct entry entry;
    int result = 0;

    for (; !result; fiber_yield()) {
        if (!pace_step(browsing->admin->pace, 0))
            return -ECANCELED;
        directory_load_inodes(view, directory, cookie);
        store_begin(view->store);
        for (unsigned i = 0; i < WIRE_LIST_MAX && !result; i++) {
            if ((result = directory_next(view, directory, cookie, &entry)))
                break;
            result = list_entry(browsing, &entry, cookie);
            cookie = entry.cookie;
        }
        store_end(view->store, 0);
    }
    return result == -ENOENT ? 0 : MIN(result, 0);
}

int read_file_list(struct admin_request *admin)
{
    struct browsing browsing = {.admin = admin};
    struct list_cursor first;
    int error = admin_page_begin(admin, "files", &first);

    if (error || (error = begin_browsing(&browsing)))
        return end_browsing(&browsing, error);
    return end_browsing(&browsing, S_ISDIR(browsing.found.file.mode) ? list_entries(&browsing, first.major)
                                                                     : admin_step(admin, describe_found));
}

/* Steps `share` on. -ENOENT after the last. */
static int list_next_share(struct browsing *browsing, struct share *share)
{
    struct mds *view = browsing->admin->mds;
    wire_attributes root;

    store_begin(view->store);
    int error = share_next(view, share);

    if (!error && inode_read(view, share->id, ROOT_INODE, &root))
        error = -EIO;
    store_end(view->store, 0);
    browsing->key.tree = share->id;
    if (error || (error = count(browsing, browsing->key)))
        return error;
    admin_list(browsing->admin, "files",
               describe(browsing, share->record.name, &root, &(wire_attributes){0}));
    return 0;
}

int read_file_shares(struct admin_request *admin)
{
    struct browsing browsing = {.admin = admin};
    struct share share = {0};
    int error = read_options(&browsing);

    admin_list(admin, "files", NULL);
    while (!error)
        error = list_next_share(&browsing, &share);
    return error == -ENOENT ? 0 : error;
}
