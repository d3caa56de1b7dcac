/* Long names, on top of the calls for short ones. common/long_name.h says how they are kept.
 *
 * LIBLONG1. A name is reported as made only once its file keeps it. A link or a rename stores it first. A
 *           create can only store it afterwards; if that is cut short, the next lookup by the name does it.
 * LIBLONG2. Removing a name leaves it with the file, for undelete and for other links of the same name.
 */
#include "lernas.h"

#include <errno.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

#include "base/checksum.h"
#include "base/macros.h"
#include "common/long_name.h"

enum { RECENT_NAMES = 1024 };

/* An event tells of a removal when the file can no longer be asked. A short form means the same name in every
 * filesystem, so these belong to no session and are never out of date. */
static char recent[RECENT_NAMES][LERNAS_LONG_NAME_MAX + 1];
static pthread_mutex_t recent_mutex = PTHREAD_MUTEX_INITIALIZER;

static char *recent_slot(const char *entry)
{
    return recent[checksum(entry, strlen(entry)) % RECENT_NAMES];
}

static void remember(const char *entry, const char *name)
{
    pthread_mutex_lock(&recent_mutex);
    memcpy(recent_slot(entry), name, strlen(name) + 1);
    pthread_mutex_unlock(&recent_mutex);
}

static bool recall(const char *entry, char name[LERNAS_LONG_NAME_MAX + 1])
{
    pthread_mutex_lock(&recent_mutex);
    const char *slot = recent_slot(entry);
    bool known = long_name_accept(entry, slot, strlen(slot), name);

    pthread_mutex_unlock(&recent_mutex);
    return known;
}

static bool is_long(const char *name)
{
    return strnlen(name, LERNAS_NAME_MAX + 1) > LERNAS_NAME_MAX;
}

static bool is_short_form(const char *entry)
{
    return long_name_xattr(entry, (char[LONG_NAME_XATTR_BYTES]){0});
}

int lernas_short_name(const char *name, char short_name[LERNAS_NAME_MAX + 1])
{
    return long_name_shorten(name, short_name);
}

/* -ENODATA if the file keeps none for that entry. */
static int read_name(struct lernas *session, const struct lernas_handle *file, const char *entry,
                     char name[LERNAS_LONG_NAME_MAX + 1])
{
    char xattr[LONG_NAME_XATTR_BYTES];
    char value[LERNAS_LONG_NAME_MAX];

    if (!long_name_xattr(entry, xattr))
        return -ENODATA;
    ssize_t size = lernas_get_xattr(session, NULL, file, xattr, value, sizeof value);

    if (size < 0)
        return size == -ERANGE ? -ENODATA : (int)size;
    if (!long_name_accept(entry, value, (size_t)size, name))
        return -ENODATA;
    remember(entry, name);
    return 0;
}

/* Returns 1 if the file did not have it yet. */
static int keep_name(struct lernas *session, const struct lernas_handle *file, const char *entry,
                     const char *name)
{
    char xattr[LONG_NAME_XATTR_BYTES];
    char kept[LERNAS_LONG_NAME_MAX + 1];
    int error = read_name(session, file, entry, kept);

    if (!error && strcmp(kept, name) == 0)
        return 0;
    if (error && error != -ENODATA)
        return error;
    long_name_xattr(entry, xattr);
    remember(entry, name);
    error = lernas_set_xattr(session, NULL, file, xattr, name, strlen(name), 0);
    return error ? error : 1;
}

/* Nothing tells what a file's other links are called, so any of them may have the name. */
static bool may_have_entry(struct lernas *session, const struct lernas_handle *file,
                           const struct lernas_handle *directory, const char *entry)
{
    struct lernas_attributes known;

    if (lernas_getattr(session, file, &known) || (known.links > 1 && !S_ISDIR(known.mode)))
        return true;
    int error = lernas_lookup(session, NULL, directory, entry, &known);

    return error ? error != -ENOENT : memcmp(&known.handle, file, sizeof *file) == 0;
}

/* Failures are ignored, by LONG4. It looks twice, as another head may be giving the file this name. */
static void drop_name(struct lernas *session, const struct lernas_handle *file,
                      const struct lernas_handle *directory, const char *entry)
{
    char xattr[LONG_NAME_XATTR_BYTES];
    char name[LERNAS_LONG_NAME_MAX + 1];

    if (read_name(session, file, entry, name) || may_have_entry(session, file, directory, entry))
        return;
    long_name_xattr(entry, xattr);
    lernas_remove_xattr(session, NULL, file, xattr);
    if (may_have_entry(session, file, directory, entry))
        keep_name(session, file, entry, name);
}

int lernas_long_name(struct lernas *session, const struct lernas_handle *file, const char *short_name,
                     char name[LERNAS_LONG_NAME_MAX + 1])
{
    int error = is_long(short_name) ? -ENAMETOOLONG : read_name(session, file, short_name, name);

    if (error != -ENODATA)
        return error;
    memcpy(name, short_name, strlen(short_name) + 1);
    return 0;
}

/* Moves `at` to the entry. Once that has failed, `lost` is set, and only what is remembered can be told. */
static int descend(struct lernas *session, struct lernas_attributes *at, bool *lost, const char *entry,
                   char name[LERNAS_LONG_NAME_MAX + 1])
{
    struct lernas_handle directory = at->handle;

    *lost = *lost || lernas_lookup(session, NULL, &directory, entry, at) ||
            lernas_long_name(session, &at->handle, entry, name);
    if (!*lost)
        return 0;
    if (is_short_form(entry))
        return recall(entry, name) ? 0 : -ENOENT;
    memcpy(name, entry, strlen(entry) + 1);
    return 0;
}

int lernas_long_path(struct lernas *session, const struct lernas_handle *directory, const char *short_path,
                     char *path, size_t size)
{
    struct lernas_attributes at = {.handle = *directory};
    bool lost = false;

    /* What follows the last short form needs no lookup. */
    while (is_short_form(short_path)) {
        char entry[LERNAS_NAME_MAX + 1] = "";
        char name[LERNAS_LONG_NAME_MAX + 1];
        size_t length = strcspn(short_path, "/");
        int error = length > LERNAS_NAME_MAX
                        ? -ENAMETOOLONG
                        : descend(session, &at, &lost, memcpy(entry, short_path, length), name);

        if (error)
            return error;
        bool more = short_path[length];
        size_t written = (size_t)snprintf(path, size, "%s%s", name, more ? "/" : "");

        if (written >= size)
            return -ERANGE;
        short_path += length + more;
        path += written;
        size -= written;
    }
    return (size_t)snprintf(path, size, "%s", short_path) < size ? 0 : -ERANGE;
}

int lernas_lookup_long(struct lernas *session, const struct lernas_identity *who,
                       const struct lernas_handle *directory, const char *name,
                       char stored_name[LERNAS_LONG_NAME_MAX + 1], struct lernas_attributes *found)
{
    char wanted[LERNAS_NAME_MAX + 1];
    char other[LERNAS_NAME_MAX + 1];
    char entry[LERNAS_NAME_MAX + 1];
    struct lernas_attributes file;
    int error = long_name_shorten(name, wanted);

    if (error)
        return error;
    error = lernas_lookup_any_case(session, who, directory, wanted, entry, &file);
    if (error == -ENOENT && long_name_other_entry(name, other))
        error = lernas_lookup_any_case(session, who, directory, other, entry, &file);
    if (error)
        return error;
    /* If this fails, the file is still found, under its short form. */
    if (is_long(name) && strcmp(entry, wanted) == 0 && !file.read_only)
        keep_name(session, &file.handle, entry, name);
    if (found)
        *found = file;
    error = stored_name ? lernas_long_name(session, &file.handle, entry, stored_name) : 0;
    return error == -ESTALE ? -ENOENT : error;
}

/* A new file that cannot keep its name is removed again. */
static int finish_creation(struct lernas *session, const struct lernas_identity *who,
                           const struct lernas_handle *directory, const char *entry, const char *name,
                           struct lernas_attributes *file)
{
    struct lernas_handle created = file->handle;
    int result = is_long(name) ? keep_name(session, &created, entry, name) : 0;

    if (result > 0)
        lernas_getattr(session, &created, file);
    if (result < 0 && lernas_lookup(session, NULL, directory, entry, file) == 0 &&
        memcmp(&file->handle, &created, sizeof created) == 0)
        lernas_remove(session, who, directory, entry,
                      LERNAS_PERMITTED | (S_ISDIR(file->mode) ? LERNAS_DIRECTORY : 0));
    return MIN(result, 0);
}

int lernas_create_long(struct lernas *session, const struct lernas_identity *who,
                       const struct lernas_handle *directory, const char *name,
                       const struct lernas_creation *creation, struct lernas_attributes *created)
{
    char entry[LERNAS_NAME_MAX + 1];
    struct lernas_attributes file;
    int error = long_name_shorten(name, entry);

    if (error || (error = lernas_create(session, who, directory, entry, creation, &file)) ||
        (error = finish_creation(session, who, directory, entry, name, &file)))
        return error;
    if (created)
        *created = file;
    return 0;
}

int lernas_create_smb_long(struct lernas *session, const struct lernas_identity *who,
                           const struct lernas_handle *directory, const char *name,
                           const struct lernas_creation *creation, uint64_t owner, const char *label,
                           uint32_t access, uint32_t deny, enum lernas_lease wanted,
                           struct lernas_attributes *created)
{
    char entry[LERNAS_NAME_MAX + 1];
    struct lernas_attributes file;
    int error = long_name_shorten(name, entry);

    if (error)
        return error;
    int lease = lernas_create_smb(session, who, directory, entry, creation, owner, label, access, deny,
                                  wanted, &file);

    if (lease < 0)
        return lease;
    struct lernas_handle opened = file.handle;

    error = finish_creation(session, who, directory, entry, name, &file);
    if (error)
        lernas_close_smb(session, &opened, owner);
    else if (created)
        *created = file;
    return error ? error : lease;
}

/* A name is kept before the link or rename is judged, so not for somebody who can add nothing there. */
static int keep_name_for(struct lernas *session, const struct lernas_identity *who,
                         const struct lernas_handle *file, const struct lernas_handle *directory,
                         const char *entry, const char *name)
{
    uint32_t rights;
    int error = lernas_rights(session, who, directory, &rights);

    if (error)
        return error;
    return rights & (LERNAS_WRITE_DATA | LERNAS_APPEND_DATA) ? keep_name(session, file, entry, name)
                                                             : -EACCES;
}

/* After a link or a rename with the outcome `error`. The name may have been dropped meanwhile, or a rename
 * may have moved another file; the lookup mends both. */
static int finish_naming(struct lernas *session, const struct lernas_handle *file,
                         const struct lernas_handle *directory, const char *entry, const char *name,
                         bool newly_kept, int error)
{
    if (error && newly_kept)
        drop_name(session, file, directory, entry);
    if (!error && is_long(name))
        lernas_lookup_long(session, NULL, directory, name, NULL, NULL);
    return error;
}

int lernas_link_long(struct lernas *session, const struct lernas_identity *who,
                     const struct lernas_handle *file, const struct lernas_handle *directory,
                     const char *name, uint32_t flags)
{
    char entry[LERNAS_NAME_MAX + 1];
    int kept = long_name_shorten(name, entry);

    if (kept == 0 && is_long(name))
        kept = keep_name_for(session, who, file, directory, entry, name);
    if (kept < 0)
        return kept;
    return finish_naming(session, file, directory, entry, name, kept,
                         lernas_link(session, who, file, directory, entry, flags));
}

int lernas_rename_long(struct lernas *session, const struct lernas_identity *who,
                       const struct lernas_handle *from_directory, const char *from_name,
                       const struct lernas_handle *to_directory, const char *to_name, uint32_t flags)
{
    char from[LERNAS_NAME_MAX + 1];
    char to[LERNAS_NAME_MAX + 1];
    struct lernas_attributes file;
    int error = long_name_shorten(from_name, from);

    if (error || (error = long_name_shorten(to_name, to)))
        return error;
    if (!is_short_form(from) && !is_short_form(to))
        return lernas_rename(session, who, from_directory, from, to_directory, to, flags);
    const struct lernas_identity *judged = flags & LERNAS_PERMITTED ? NULL : who;

    if ((error = lernas_lookup(session, judged, from_directory, from, &file)))
        return error;
    int kept = is_long(to_name) ? keep_name_for(session, judged, &file.handle, to_directory, to, to_name) : 0;

    if (kept < 0)
        return kept;
    error = lernas_rename(session, who, from_directory, from, to_directory, to, flags);
    if (!error && strcmp(from, to) != 0)
        drop_name(session, &file.handle, from_directory, from);
    return finish_naming(session, &file.handle, to_directory, to, to_name, kept, error);
}
