#include "mds/admin/typed_paths.h"

#include <ctype.h>
#include <errno.h>
#include <stdio.h>
#include <sys/stat.h>

#include "mds/admin/spelling.h"
#include "mds/core/directory.h"
#include "mds/core/inodes.h"
#include "mds/core/long_names.h"
#include "mds/core/request.h"
#include "mds/core/server.h"
#include "mds/core/shares.h"

#define SEPARATORS "/\\"

void found_path_append(struct found_path *found, const char *names)
{
    if (found->text.size)
        bytes_append(&found->text, "/", 1);
    bytes_append(&found->text, names, strlen(names) + 1);
    found->text.size--;
}

/* Puts the name that it has taken in the place of `name`. */
static int look_up(struct mds *mds, wire_attributes *file, char name[WIRE_NAME_MAX + 1], bool any_case)
{
    struct place place = {.directory = file, .name = name};
    uint64_t share = file->handle.share;
    struct share snapshot;
    int error;

    if (directory_hides_snapshots(file, name))
        return inode_read(mds, share, SNAPSHOTS_INODE, file);
    if (file->handle.inode == SNAPSHOTS_INODE)
        return (error = snapshot_find(mds, share, name, &snapshot))
                   ? error
                   : inode_read(mds, snapshot.id, ROOT_INODE, file);
    if ((error = directory_search(mds, &place)))
        return error;
    if (place.exact.cookie)
        return inode_read(mds, share, place.exact.inode, file);
    if (!any_case || !place.variant_count)
        return -ENOENT;
    if (place.variant_count > 1)
        return -ENOTUNIQ;
    memcpy(name, place.variant.name, sizeof place.variant.name);
    return inode_read(mds, share, place.variant.inode, file);
}

int found_path_descend(struct mds *mds, struct found_path *found, const char *name, size_t length,
                       bool any_case)
{
    char given[LERNAS_LONG_NAME_MAX + 1];
    char taken[WIRE_NAME_MAX + 1];

    if (!S_ISDIR(found->file.mode))
        return -ENOTDIR;
    if (length > LERNAS_LONG_NAME_MAX)
        return -ENAMETOOLONG;
    snprintf(given, sizeof given, "%.*s", (int)length, name);
    if (strcmp(given, ".") == 0)
        return 0;
    int error = long_name_shorten(given, taken);

    if (!error)
        error = look_up(mds, &found->file, taken, any_case);
    if (error == -ENOENT && any_case && long_name_other_entry(given, taken))
        error = look_up(mds, &found->file, taken, true);
    if (!error)
        found_path_append(found, taken);
    return error;
}

void found_path_lengthen(struct mds *mds, uint64_t tree, struct found_path *found)
{
    struct found_path reached = {0};
    struct found_path result = {0};
    int error = exact_path_find(mds, tree, "", &reached);

    for (char *rest = (char *)found->text.data; rest;) {
        const char *name = strsep(&rest, "/");
        char long_name[LERNAS_LONG_NAME_MAX + 1];

        if (!error)
            error = found_path_descend(mds, &reached, name, strlen(name), false);
        if (!error)
            long_name_read(mds, &reached.file, name, long_name);
        found_path_append(&result, error ? name : long_name);
    }
    bytes_free(&reached.text);
    bytes_free(&found->text);
    found->text = result.text;
}

/* Even on Windows' terms, a name that holds a backslash comes before a directory that ends there. */
static int walk(struct mds *mds, uint64_t tree, const char *text, bool as_windows, struct found_path *found)
{
    int error = inode_read(mds, tree, ROOT_INODE, &found->file);

    found->text.size = 0;
    found_path_append(found, "");
    for (text += strspn(text, "/"); !error && *text; text += strspn(text, "/")) {
        size_t length = strcspn(text, "/");
        size_t to_backslash = strcspn(text, SEPARATORS);

        error = found_path_descend(mds, found, text, length, as_windows);
        if (error && error != -EIO && as_windows && to_backslash < length) {
            error = to_backslash ? found_path_descend(mds, found, text, to_backslash, true) : 0;
            length = to_backslash + 1;
        }
        text += length;
    }
    return error;
}

int exact_path_find(struct mds *mds, uint64_t tree, const char *text, struct found_path *found)
{
    return walk(mds, tree, text, false, found);
}

static bool is_absent(int error)
{
    return error == -ENOENT || error == -ENOTDIR || error == -ENAMETOOLONG;
}

static int walk_both_spellings(struct path_origin origin, const char *typed, bool as_windows,
                               struct found_path *found)
{
    struct bytes unescaped = {0};

    spelling_unescape(typed, &unescaped);
    int error = walk(origin.mds, origin.tree, (const char *)unescaped.data, as_windows, found);

    if (is_absent(error) && strlen(typed) != unescaped.size)
        error = walk(origin.mds, origin.tree, typed, as_windows, found);
    bytes_free(&unescaped);
    return error;
}

static bool is_share(struct path_origin origin, const char *name, size_t length)
{
    struct folded_name folded[2];

    if (length > WIRE_NAME_MAX)
        return false;
    fold_name(&origin.mds->folding, name, length, &folded[0]);
    fold_name(&origin.mds->folding, origin.share_name, strnlen(origin.share_name, WIRE_NAME_MAX), &folded[1]);
    return folded_equal(&folded[0], &folded[1]);
}

/* What follows Z:, \\SERVER\SHARE or smb://SERVER/SHARE. Another share's path stays whole, and is not found.
 */
static const char *within_share(struct path_origin origin, const char *text)
{
    const char *server = strncasecmp(text, "smb:", strlen("smb:")) == 0 ? text + strlen("smb:") : text;

    if (isalpha((unsigned char)text[0]) && text[1] == ':' && (!text[2] || strchr(SEPARATORS, text[2])))
        return text + 2;
    if (strspn(server, SEPARATORS) < 2)
        return text;
    server += strspn(server, SEPARATORS);

    const char *share = server + strcspn(server, SEPARATORS);

    share += strspn(share, SEPARATORS);
    size_t length = strcspn(share, SEPARATORS);

    return is_share(origin, share, length) ? share + length : text;
}

/* Explorer's "Copy as path" adds the quotes. Free it. */
static char *unquote(const char *typed)
{
    size_t length = strlen(typed);
    bool quoted = length > 2 && typed[0] == '"' && typed[length - 1] == '"';
    char *text = memory_copy(typed + quoted, length + 1 - quoted);

    if (quoted)
        text[length - 2] = '\0';
    return text;
}

int typed_path_find(struct path_origin origin, const char *typed, struct found_path *found)
{
    int error = walk_both_spellings(origin, typed, false, found);

    if (!is_absent(error))
        return error;
    char *text = unquote(typed);
    const char *rest = within_share(origin, text);

    error = walk_both_spellings(origin, rest, true, found);
    if (is_absent(error) && rest != text)
        error = walk_both_spellings(origin, text, true, found);
    free(text);
    return error;
}

static int unescape_name(const char *typed, char name[LERNAS_LONG_NAME_MAX + 1])
{
    struct bytes unescaped = {0};

    spelling_unescape(typed, &unescaped);
    bool fits = unescaped.size <= LERNAS_LONG_NAME_MAX;

    if (fits)
        memcpy(name, unescaped.data, unescaped.size + 1);
    bytes_free(&unescaped);
    return fits ? 0 : -ENAMETOOLONG;
}

int typed_path_last_name(const char *typed, char name[LERNAS_LONG_NAME_MAX + 1])
{
    const char *slash = strrchr(typed, '/');

    return unescape_name(slash ? slash + 1 : typed, name);
}

/* The next that begins no escape; or NULL. */
static char *next_backslash(char *text)
{
    while ((text = strchr(text, '\\')) && spelling_escaped_byte(text))
        text++;
    return text;
}

static int find_before(struct path_origin origin, char *text, char *end, struct found_path *found)
{
    char kept = *end;

    *end = '\0';
    int error = typed_path_find(origin, text, found);

    *end = kept;
    return error;
}

static void trim_end(char *text, char separator)
{
    for (size_t length = strlen(text); length && text[length - 1] == separator;)
        text[--length] = '\0';
}

/* A new name may hold backslashes. They part names only if a directory stands before the first. */
int typed_path_split(struct path_origin origin, const char *typed, struct found_path *directory,
                     char name[LERNAS_LONG_NAME_MAX + 1])
{
    char *text = strpbrk(typed, SEPARATORS) ? unquote(typed) : memory_copy(typed, strlen(typed) + 1);

    trim_end(text, '/');
    char *slash = strrchr(text, '/');
    char *last = slash ? slash + 1 : text;
    char *backslash = next_backslash(last);

    if (backslash && find_before(origin, text, backslash, directory) == 0 && S_ISDIR(directory->file.mode)) {
        trim_end(last, '\\');
        while ((backslash = next_backslash(last)))
            last = backslash + 1;
    }
    int error = find_before(origin, text, last, directory);

    if (!error)
        error = unescape_name(last, name);
    free(text);
    return error;
}
