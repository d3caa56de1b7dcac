#include "paths.h"

#include "attributes.h"
#include "files.h"
#include "operations.h"

enum { LINKS_FOLLOWED_MAX = 40 };

struct walk {
    struct share *share;
    struct lernas_attributes at; /* while `mode` is 0, only the handle is known */
    char *trail;                 /* if not NULL, kept as the path of `at` from the share's root */
    unsigned links_followed;
};

static void walk_jump(struct walk *walk, const struct lernas_handle *directory)
{
    walk->at = (struct lernas_attributes){.handle = *directory};
}

static int extend_trail(char *trail, const char *name)
{
    size_t length = strlen(trail);

    if (ISDOTDOT(name)) {
        if (length > 0)
            *strrchr(trail, '/') = '\0';
        return 0;
    }
    if (length + 1 + strlen(name) >= PATH_MAX)
        return -ENAMETOOLONG;
    snprintf(trail + length, PATH_MAX - length, "/%s", name);
    return 0;
}

static int walk_path(struct walk *walk, const char *path, const char *end, bool follow);

static int walk_link(struct walk *walk, const struct lernas_handle *link)
{
    char target[LERNAS_SYMLINK_MAX + 1];

    if (++walk->links_followed > LINKS_FOLLOWED_MAX)
        return -ELOOP;
    int length = lernas_readlink(walk->share->session, link, target);
    return length < 0 ? length : walk_path(walk, target, target + length, true);
}

/* Samba asks next for a missing name in any case. Asking so at once has the head remember that answer too. */
static int lookup_exact(struct share *share, const struct lernas_handle *directory, const char *name,
                        struct lernas_attributes *found)
{
    char stored[LERNAS_NAME_MAX + 1];
    int result = lernas_lookup_any_case(share->session, share_caller(share), directory, name, stored, found);

    return result == 0 && !ISDOTDOT(name) && strcmp(stored, name) != 0 ? -ENOENT : result;
}

static int walk_name(struct walk *walk, const char *name, bool follow)
{
    struct lernas_attributes found;

    if (ISDOT(name))
        return walk->at.mode == 0 || S_ISDIR(walk->at.mode) ? 0 : -ENOTDIR;
    int result = lookup_exact(walk->share, &walk->at.handle, name, &found);
    if (result < 0)
        return result;
    if (follow && S_ISLNK(found.mode))
        return walk_link(walk, &found.handle);
    walk->at = found;
    return walk->trail ? extend_trail(walk->trail, name) : 0;
}

static int walk_path(struct walk *walk, const char *path, const char *end, bool follow)
{
    if (path < end && *path == '/') {
        const char *root = walk->share->connection->connectpath;
        size_t length = strcmp(root, "/") == 0 ? 0 : strlen(root);

        if (strncmp(path, root, length) != 0 || (path[length] != '/' && path[length] != '\0'))
            return -ENOENT;
        path += length;
        walk_jump(walk, &walk->share->root);
        if (walk->trail)
            walk->trail[0] = '\0';
    }
    while (path < end) {
        char name[LERNAS_NAME_MAX + 1];
        size_t length = strcspn(path, "/");

        if (length > LERNAS_NAME_MAX)
            return -ENAMETOOLONG;
        memcpy(name, path, length);
        name[length] = '\0';
        int result = length == 0 ? 0 : walk_name(walk, name, follow || path[length] == '/');
        if (result < 0)
            return result;
        path += length + 1;
    }
    return 0;
}

static int walk_begin(struct walk *walk, vfs_handle_struct *vfs, const files_struct *directory)
{
    *walk = (struct walk){.share = share_of(vfs)};
    if (directory == directory->conn->cwd_fsp) {
        walk_jump(walk, &walk->share->working_directory.handle);
        return 0;
    }
    const struct open_file *file = file_of(vfs, directory);
    if (!file)
        return -EBADF;
    walk_jump(walk, &file->known.handle);
    return 0;
}

static int walk_whole(struct walk *walk, const char *path, bool follow)
{
    int result = *path ? walk_path(walk, path, path + strlen(path), follow) : -ENOENT;

    if (result < 0 || walk->at.mode != 0)
        return result;
    struct lernas_handle reached = walk->at.handle;
    return lernas_getattr(walk->share->session, &reached, &walk->at);
}

int path_find(vfs_handle_struct *vfs, const files_struct *directory, const char *path, bool follow,
              struct lernas_attributes *found)
{
    struct walk walk;
    int result = walk_begin(&walk, vfs, directory);

    if (result == 0)
        result = walk_whole(&walk, path, follow);
    *found = walk.at;
    return result;
}

int path_entry(vfs_handle_struct *vfs, const files_struct *directory, const struct smb_filename *path,
               struct entry *entry)
{
    const char *slash = strrchr(path->base_name, '/');
    struct walk walk;

    if (is_named_stream(path))
        return -ENOENT;
    entry->name = slash ? slash + 1 : path->base_name;
    int result = walk_begin(&walk, vfs, directory);
    if (result == 0)
        result = walk_path(&walk, path->base_name, entry->name, true);
    entry->directory = walk.at.handle;
    return result;
}

/* Moves `place` along `path`. Returns the mode of what it reaches. */
static int move_place(struct share *share, struct place *place, const char *path)
{
    struct walk walk = {.share = share, .at.handle = place->handle, .trail = place->path};
    int result = walk_whole(&walk, path, true);

    place->handle = walk.at.handle;
    return result < 0 ? result : (int)walk.at.mode;
}

static struct smb_filename *name_place(TALLOC_CTX *context, const struct share *share,
                                       const struct place *place)
{
    const char *root = share->connection->connectpath;
    struct smb_filename *name = talloc_zero(context, struct smb_filename);

    if (name)
        name->base_name = talloc_asprintf(name, "%s%s", root[1] || !place->path[0] ? root : "", place->path);
    if (name && !name->base_name)
        TALLOC_FREE(name);
    if (!name)
        errno = ENOMEM;
    return name;
}

static int change_directory(vfs_handle_struct *vfs, const struct smb_filename *path)
{
    struct share *share = share_of(vfs);

    /* Samba comes back to the root after every excursion and panics if it cannot, so this asks nobody. */
    if (strcmp(path->base_name, vfs->conn->connectpath) == 0) {
        share->working_directory.handle = share->root;
        share->working_directory.path[0] = '\0';
        return 0;
    }
    struct place place = share->working_directory;
    int mode = move_place(share, &place, path->base_name);
    if (mode < 0)
        return as_posix(mode);
    if (!S_ISDIR(mode))
        return as_posix(-ENOTDIR);
    share->working_directory = place;
    return 0;
}

static struct smb_filename *working_directory(vfs_handle_struct *vfs, TALLOC_CTX *context)
{
    return name_place(context, share_of(vfs), &share_of(vfs)->working_directory);
}

static struct smb_filename *real_path(vfs_handle_struct *vfs, TALLOC_CTX *context,
                                      const struct smb_filename *path)
{
    struct share *share = share_of(vfs);

    if (ISDOT(path->base_name))
        return working_directory(vfs, context);
    struct place place = share->working_directory;
    if (as_posix(move_place(share, &place, path->base_name)) < 0)
        return NULL;
    return name_place(context, share, &place);
}

static int stat_at(vfs_handle_struct *vfs, const files_struct *directory, const struct smb_filename *path,
                   SMB_STRUCT_STAT *status, int flags)
{
    struct lernas_attributes found;

    if (is_named_stream(path))
        return as_posix(-ENOENT);
    if (as_posix(path_find(vfs, directory, path->base_name, !(flags & AT_SYMLINK_NOFOLLOW), &found)) < 0)
        return -1;
    attributes_to_stat(&found, status);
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
    char stored[LERNAS_NAME_MAX + 1];
    struct walk walk;
    int result = walk_begin(&walk, vfs, directory);

    if (result == 0)
        result = lernas_lookup_any_case(walk.share->session, share_caller(walk.share), &walk.at.handle, name,
                                        stored, NULL);
    if (result < 0)
        return as_status(result);
    *found_name = talloc_strdup(context, stored);
    return *found_name ? NT_STATUS_OK : NT_STATUS_NO_MEMORY;
}

void paths_operations(struct vfs_fn_pointers *table)
{
    table->chdir_fn = change_directory;
    table->getwd_fn = working_directory;
    table->realpath_fn = real_path;
    table->stat_fn = stat_target;
    table->lstat_fn = stat_link;
    table->fstatat_fn = stat_at;
    table->get_real_filename_at_fn = stored_name;
}
