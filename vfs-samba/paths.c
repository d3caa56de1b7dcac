#include "paths.h"

#include "compat.h"
#include "files.h"
#include "operations.h"
#include "snapshots.h"
#include "stat.h"
#include "streams.h"

enum { LINKS_FOLLOWED_MAX = 40 };

/* A directory, with its path from the share's root: "" or "/a/b". */
struct location {
    struct lernas_handle handle;
    char path[SHOWN_PATH_BYTES];
};

/* The last name that was found under a spelling which Windows takes for another name. */
struct respelling {
    uint64_t request;
    uint64_t inode;
    char typed[SHOWN_NAME_MAX + 1];
};

struct path_state {
    struct location working_directory;
    struct respelling respelled;
};

struct walk {
    struct share *share;
    struct lernas_handle root; /* the share's, or a snapshot's */
    bool in_any_case;
    struct lernas_attributes at; /* while `mode` is 0, only the handle is known */
    char *resolved;              /* if not NULL, kept as the path of `at` from the share's root */
    unsigned links_followed;
};

int paths_connect(struct share *share)
{
    share->paths = talloc_zero(share, struct path_state);
    if (!share->paths)
        return -ENOMEM;
    share->paths->working_directory.handle = share->root;
    return 0;
}

static void walk_jump(struct walk *walk, const struct lernas_handle *directory)
{
    walk->at = (struct lernas_attributes){.handle = *directory};
}

static int extend_resolved(char *resolved, const char *name)
{
    char shown[SHOWN_NAME_MAX + 1];
    size_t length = strlen(resolved);

    if (ISDOTDOT(name)) {
        if (length > 0)
            *strrchr(resolved, '/') = '\0';
        return 0;
    }
    spelling_show(name, shown);
    size_t room = SHOWN_PATH_BYTES - length;
    return snprintf(resolved + length, room, "/%s", shown) < (int)room ? 0 : -ENAMETOOLONG;
}

int path_read_link(struct share *share, const struct lernas_handle *link, char target[SHOWN_TARGET_MAX + 1])
{
    char stored[LERNAS_SYMLINK_MAX + 1];
    int result = lernas_readlink(share->session, link, stored);

    if (result < 0)
        return result;
    spelling_show(stored, target);
    return (int)strlen(target);
}

static int walk_path(struct walk *walk, const char *path, const char *end, bool follow);

static int walk_link(struct walk *walk, const struct lernas_handle *link)
{
    char target[SHOWN_TARGET_MAX + 1];

    if (++walk->links_followed > LINKS_FOLLOWED_MAX)
        return -ELOOP;
    int length = path_read_link(walk->share, link, target);
    return length < 0 ? length : walk_path(walk, target, target + length, true);
}

/* Looks up in any case even when an exact match is wanted. If the name is missing, Samba's next question
 * is for any case, and the head then has that answer cached. */
static int look_up(const struct walk *walk, const char *name, struct lernas_attributes *found)
{
    struct share *share = walk->share;
    char stored[LERNAS_LONG_NAME_MAX + 1];
    char short_name[LERNAS_NAME_MAX + 1];
    int result =
        lernas_lookup_long(share->session, share_caller(share), &walk->at.handle, name, stored, found);

    if (result != 0 || walk->in_any_case || ISDOTDOT(name) || strcmp(stored, name) == 0)
        return result;
    /* A symbolic link from NFS names its target by the short form. */
    return lernas_short_name(stored, short_name) == 0 && strcmp(short_name, name) == 0 ? 0 : -ENOENT;
}

static int walk_name(struct walk *walk, const char *name, bool follow)
{
    struct lernas_attributes found;

    /* A home's parent is out of reach too. */
    if (ISDOT(name) || (ISDOTDOT(name) && walk->at.handle.inode == walk->root.inode))
        return walk->at.mode == 0 || S_ISDIR(walk->at.mode) ? 0 : -ENOTDIR;
    int result = look_up(walk, name, &found);
    if (result < 0)
        return result;
    if (follow && S_ISLNK(found.mode))
        return walk_link(walk, &found.handle);
    walk->at = found;
    return walk->resolved ? extend_resolved(walk->resolved, name) : 0;
}

static int walk_path(struct walk *walk, const char *path, const char *end, bool follow)
{
    if (path < end && *path == '/') {
        const char *root = walk->share->connection->connectpath;
        size_t length = strcmp(root, "/") == 0 ? 0 : strlen(root);

        if (strncmp(path, root, length) != 0 || (path[length] != '/' && path[length] != '\0'))
            return -ENOENT;
        path += length;
        walk_jump(walk, &walk->root);
        if (walk->resolved)
            walk->resolved[0] = '\0';
    }
    while (path < end) {
        char name[LERNAS_LONG_NAME_MAX + 1];
        size_t length = strcspn(path, "/");
        int result = spelling_store(path, length, name);

        if (result == 0 && length > 0)
            result = walk_name(walk, name, follow || path[length] == '/');
        if (result < 0)
            return result;
        path += length + 1;
    }
    return 0;
}

/* Starts a walk at `start`, whose path from the root is `path`. Given a snapshot's `time`, it starts at
 * that path in the snapshot. */
static int walk_from(struct walk *walk, struct share *share, const struct lernas_handle *start,
                     const char *path, NTTIME time)
{
    *walk = (struct walk){.share = share, .root = share->root, .at.handle = *start};
    if (!time)
        return 0;
    /* Samba's own search for another letter case would look in the live directory, not in the snapshot. */
    walk->in_any_case = true;
    int result = snapshots_root(share, time, &walk->root);
    if (result < 0 || start->share == walk->root.share)
        return result;
    walk_jump(walk, &walk->root);
    path += strspn(path, "/");
    return walk_path(walk, path, path + strlen(path), true);
}

static int walk_begin(struct walk *walk, vfs_handle_struct *vfs, const files_struct *directory, NTTIME time)
{
    struct share *share = share_of(vfs);
    const struct open_file *file = file_of(vfs, directory);

    if (directory == directory->conn->cwd_fsp)
        return walk_from(walk, share, &share->paths->working_directory.handle,
                         share->paths->working_directory.path, time);
    return file ? walk_from(walk, share, &file->known.handle, directory->fsp_name->base_name, time) : -EBADF;
}

static int walk_whole(struct walk *walk, const char *path, bool follow)
{
    int result = *path ? walk_path(walk, path, path + strlen(path), follow) : -ENOENT;

    if (result < 0 || walk->at.mode != 0)
        return result;
    struct lernas_handle reached = walk->at.handle;
    return lernas_getattr(walk->share->session, &reached, &walk->at);
}

int path_find(vfs_handle_struct *vfs, const files_struct *directory, const struct smb_filename *path,
              bool follow, struct lernas_attributes *found)
{
    struct walk walk = {0};
    int result = walk_begin(&walk, vfs, directory, path->twrp);

    if (result == 0)
        result = walk_whole(&walk, path->base_name, follow);
    *found = walk.at;
    return result;
}

const char *path_last_name(const struct smb_filename *path)
{
    const char *slash = strrchr(path->base_name, '/');

    return slash ? slash + 1 : path->base_name;
}

int path_entry(vfs_handle_struct *vfs, const files_struct *directory, const struct smb_filename *path,
               struct entry *entry)
{
    const char *name = path_last_name(path);
    struct walk walk = {0};
    int result;

    if (is_named_stream(path)) {
        result = path_find(vfs, directory, path, true, &walk.at);
        return result < 0 ? result
                          : streams_entry(share_of(vfs), &walk.at.handle, path->stream_name, false, entry);
    }
    result = walk_begin(&walk, vfs, directory, path->twrp);
    if (result == 0)
        result = walk_path(&walk, path->base_name, name, true);
    entry->who = share_caller(share_of(vfs));
    entry->directory = walk.at.handle;
    if (result == 0)
        result = spelling_store(name, strlen(name), entry->long_name);
    return result < 0 ? result : lernas_short_name(entry->long_name, entry->name);
}

/* Moves the directory along `path`. Returns the mode of what it reaches, or a negative errno value. */
static int move_location(struct share *share, struct location *location, const struct smb_filename *path)
{
    struct walk walk;
    int result = walk_from(&walk, share, &location->handle, location->path, path->twrp);

    walk.resolved = location->path;
    if (result == 0)
        result = walk_whole(&walk, path->base_name, true);
    location->handle = walk.at.handle;
    return result < 0 ? result : (int)walk.at.mode;
}

static struct smb_filename *location_name(TALLOC_CTX *context, const struct share *share,
                                          const struct location *location)
{
    const char *root = share->connection->connectpath;
    struct smb_filename *name = talloc_zero(context, struct smb_filename);

    /* Under the root "/", the path brings its own slash. */
    if (!root[1] && location->path[0])
        root = "";
    if (name)
        name->base_name = talloc_asprintf(name, "%s%s", root, location->path);
    if (name && !name->base_name)
        TALLOC_FREE(name);
    if (!name)
        errno = ENOMEM;
    return name;
}

static int change_directory(vfs_handle_struct *vfs, const struct smb_filename *path)
{
    struct share *share = share_of(vfs);

    /* Samba keeps returning to the root, and panics if it cannot. So this case makes no call that could
     * fail. */
    if (strcmp(path->base_name, vfs->conn->connectpath) == 0) {
        share->paths->working_directory.handle = share->root;
        share->paths->working_directory.path[0] = '\0';
        return 0;
    }
    struct location location = share->paths->working_directory;
    int mode = move_location(share, &location, path);
    if (mode < 0)
        return as_posix(mode);
    if (!S_ISDIR(mode))
        return as_posix(-ENOTDIR);
    share->paths->working_directory = location;
    return 0;
}

static struct smb_filename *working_directory(vfs_handle_struct *vfs, TALLOC_CTX *context)
{
    return location_name(context, share_of(vfs), &share_of(vfs)->paths->working_directory);
}

static struct smb_filename *real_path(vfs_handle_struct *vfs, TALLOC_CTX *context,
                                      const struct smb_filename *path)
{
    struct share *share = share_of(vfs);

    if (ISDOT(path->base_name))
        return working_directory(vfs, context);
    struct location location = share->paths->working_directory;
    if (as_posix(move_location(share, &location, path)) < 0)
        return NULL;
    return location_name(context, share, &location);
}

static int stat_at(vfs_handle_struct *vfs, const files_struct *directory, const struct smb_filename *path,
                   SMB_STRUCT_STAT *status, int flags)
{
    struct lernas_attributes found;
    struct lernas_attributes stream;

    if (as_posix(path_find(vfs, directory, path, !(flags & AT_SYMLINK_NOFOLLOW), &found)) < 0)
        return -1;
    if (!is_named_stream(path)) {
        stat_of_file(&found, status);
        return 0;
    }
    if (as_posix(streams_find(share_of(vfs), &found.handle, path->stream_name, &stream)) < 0)
        return -1;
    stat_of_stream(&found, &stream, status);
    return 0;
}

static int stat_target(vfs_handle_struct *vfs, struct smb_filename *path)
{
    return stat_at(vfs, vfs->conn->cwd_fsp, path, &path->st, 0);
}

static int stat_link(vfs_handle_struct *vfs, struct smb_filename *path)
{
    return stat_at(vfs, vfs->conn->cwd_fsp, path, &path->st, AT_SYMLINK_NOFOLLOW);
}

/* Without this, Samba reads the whole directory for every name that it does not find as typed. */
static NTSTATUS stored_name(vfs_handle_struct *vfs, files_struct *directory, const char *name,
                            TALLOC_CTX *context, char **found_name)
{
    struct share *share = share_of(vfs);
    char stored[LERNAS_LONG_NAME_MAX + 1];
    char shown[SHOWN_NAME_MAX + 1];
    struct lernas_attributes found;
    struct entry entry;
    int result = path_entry(vfs, directory, &(struct smb_filename){.base_name = (char *)name}, &entry);

    if (result == 0)
        result =
            lernas_lookup_long(share->session, entry.who, &entry.directory, entry.long_name, stored, &found);
    if (result != 0)
        return as_status(result);
    spelling_show(stored, shown);
    if (!strequal(shown, name)) {
        share->paths->respelled.request = compat_request_number(vfs->conn);
        share->paths->respelled.inode = found.handle.inode;
        snprintf(share->paths->respelled.typed, sizeof share->paths->respelled.typed, "%s", name);
    }
    *found_name = talloc_strdup(context, shown);
    return *found_name ? NT_STATUS_OK : NT_STATUS_NO_MEMORY;
}

const char *path_typed_name(const struct share *share, uint64_t inode)
{
    const struct respelling *last = &share->paths->respelled;

    if (last->request != compat_request_number(share->connection) || last->inode != inode)
        return NULL;
    return last->typed;
}

void paths_operations(struct vfs_fn_pointers *table)
{
    table->chdir_fn = change_directory;
    compat_set_directory_operation(table, working_directory);
    table->realpath_fn = real_path;
    table->stat_fn = stat_target;
    table->lstat_fn = stat_link;
    table->fstatat_fn = stat_at;
    table->get_real_filename_at_fn = stored_name;
}
