#include "posix_acls.h"

#include "acl/posix.h"
#include "base/macros.h"

#include <errno.h>
#include <linux/posix_acl_xattr.h>
#include <string.h>

#define ACCESS_NAME "system.posix_acl_access"
#define DEFAULT_NAME "system.posix_acl_default"
/* The entries of both as they were set, where the ACL does not tell: a mask may hide rights that a later
 * chmod brings back. It counts only while it matches the ACL, and no client sees it. */
#define ORIGINAL_NAME "trusted.lernas.posix"

/* A result, beside 0 and the errors. */
enum { FOREIGN = 1 };

struct view {
    struct posix_acls acls;
    /* The core may be withholding entries from a private file. An empty mask is shown for those. */
    bool may_hide_more;
};

static size_t bytes_of(const struct posix_acl *acl)
{
    return acl->count * sizeof *acl->entries;
}

static bool is_extended(const struct posix_acl *acl)
{
    return acl->count > POSIX_MODE_ENTRIES;
}

static bool derive_view(const struct lernas_attributes *file, const struct lernas_acl *acl, struct view *view)
{
    struct posix_acl *access = &view->acls.access;
    if (!posix_from_acl(acl, S_ISDIR(file->mode), &view->acls))
        return false;
    view->may_hide_more =
        !file->read_only && !is_extended(access) && !(posix_acl_mode(access) & (S_IRWXG | S_IRWXO));
    if (view->may_hide_more)
        posix_acl_add_mask(access);
    return true;
}

static int prefer_original(const struct lernas_attributes *file, const struct lernas_acl *acl,
                           struct view *view)
{
    char stored[sizeof view->acls];
    struct view original = {0};
    ssize_t size = lernas_get_xattr(session, NULL, &file->handle, ORIGINAL_NAME, stored, sizeof stored);
    if (size < 0)
        return size == -ENODATA ? 0 : (int)size;
    size_t taken = posix_acl_parse(stored, (size_t)size, &original.acls.access);
    bool whole = taken && (taken == (size_t)size ||
                           posix_acl_parse(stored + taken, (size_t)size - taken, &original.acls.defaults));
    if (whole && posix_matches(&original.acls, S_ISDIR(file->mode), acl))
        *view = original;
    return 0;
}

static void view_of_mode(uint32_t mode, struct view *view)
{
    posix_acl_from_mode(mode, &view->acls.access);
    view->acls.defaults.count = 0;
    view->may_hide_more = false;
}

/* With FOREIGN, the view is that of the file's mode. */
static int read_view(const struct lernas_attributes *file, struct view *view)
{
    struct lernas_acl acl;
    view_of_mode(file->mode, view);
    if (!file->has_acl)
        return 0;
    int error = lernas_get_acl(session, &file->handle, &acl);
    if (error < 0)
        return error;
    if (derive_view(file, &acl, view))
        return prefer_original(file, &acl, view);
    view_of_mode(file->mode, view);
    return FOREIGN;
}

static bool same_acls(const struct posix_acls *a, const struct posix_acls *b)
{
    return posix_acl_equal(&a->access, &b->access) && posix_acl_equal(&a->defaults, &b->defaults);
}

static int store_original(const struct lernas_handle *file, const struct posix_acls *acls)
{
    struct bytes value = {0};
    bytes_append(&value, acls->access.entries, bytes_of(&acls->access));
    bytes_append(&value, acls->defaults.entries, bytes_of(&acls->defaults));
    int error = lernas_set_xattr(session, NULL, file, ORIGINAL_NAME, value.data, value.size, 0);
    bytes_free(&value);
    return error;
}

/* The ACL goes first, since that is where the caller's right is checked. */
static int store(const struct lernas_identity *who, const struct lernas_attributes *file,
                 const struct posix_acls *acls)
{
    struct lernas_acl acl;
    struct view derived;
    if (!file->has_acl && !is_extended(&acls->access) && !acls->defaults.count) {
        uint32_t mode = (file->mode & ALLPERMS & ~(uint32_t)ACCESSPERMS) | posix_acl_mode(&acls->access);
        return lernas_setattr(session, who, &file->handle, LERNAS_SET_MODE,
                              &(struct lernas_attributes){.mode = mode}, NULL);
    }
    int error = posix_to_acl(acls, S_ISDIR(file->mode), &acl);
    if (error || (error = lernas_set_acl(session, who, &file->handle, &acl)))
        return error;
    if (!derive_view(file, &acl, &derived) || !same_acls(&derived.acls, acls))
        return store_original(&file->handle, acls);
    ssize_t size = lernas_get_xattr(session, NULL, &file->handle, ORIGINAL_NAME, NULL, 0);
    return size == -ENODATA ? 0 : lernas_remove_xattr(session, NULL, &file->handle, ORIGINAL_NAME);
}

static bool is_access(const char *name)
{
    return strcmp(name, ACCESS_NAME) == 0;
}

bool posix_acls_is_xattr(const char *name)
{
    return is_access(name) || strcmp(name, DEFAULT_NAME) == 0;
}

static int read_file(const struct lernas_handle *handle, struct lernas_attributes *file, struct view *view)
{
    int error = lernas_getattr(session, handle, file);
    return error < 0 ? error : read_view(file, view);
}

int posix_acls_list(const struct lernas_handle *file, struct bytes *names)
{
    struct view view;
    int error = read_file(file, &(struct lernas_attributes){0}, &view);
    if (!error && is_extended(&view.acls.access))
        bytes_append(names, ACCESS_NAME, sizeof ACCESS_NAME);
    if (!error && view.acls.defaults.count)
        bytes_append(names, DEFAULT_NAME, sizeof DEFAULT_NAME);
    return MIN(error, 0);
}

int posix_acls_get(const struct lernas_handle *file, const char *name, struct bytes *value)
{
    const struct posix_acl_xattr_header header = {POSIX_ACL_XATTR_VERSION};
    struct view view;
    int error = read_file(file, &(struct lernas_attributes){0}, &view);
    if (error)
        return error == FOREIGN ? -EOPNOTSUPP : error;
    const struct posix_acl *acl = is_access(name) ? &view.acls.access : &view.acls.defaults;
    if (is_access(name) ? !is_extended(acl) : !acl->count)
        return -ENODATA;
    bytes_append(value, &header, sizeof header);
    bytes_append(value, acl->entries, bytes_of(acl));
    return 0;
}

static bool parse_xattr(const char *value, size_t size, struct posix_acl *acl)
{
    struct posix_acl_xattr_header header;
    if (size <= sizeof header)
        return false;
    memcpy(&header, value, sizeof header);
    return header.a_version == POSIX_ACL_XATTR_VERSION &&
           posix_acl_parse(value + sizeof header, size - sizeof header, acl) == size - sizeof header;
}

int posix_acls_set(const struct lernas_identity *who, const struct lernas_handle *file, const char *name,
                   const char *value, size_t size)
{
    struct lernas_attributes known;
    struct posix_acl given;
    struct view view;
    if (!parse_xattr(value, size, &given))
        return -EINVAL;
    int error = read_file(file, &known, &view);
    if (error < 0)
        return error;
    if (!is_access(name) && !S_ISDIR(known.mode))
        return -EACCES;
    struct posix_acl *acl = is_access(name) ? &view.acls.access : &view.acls.defaults;
    /* A restore sets the whole ACL first (backup.h). What it then repeats of that must not undo it. */
    if (!who && !view.may_hide_more && !known.read_only && posix_acl_equal(acl, &given))
        return 0;
    *acl = given;
    return store(who, &known, &view.acls);
}

int posix_acls_remove(const struct lernas_identity *who, const struct lernas_handle *file, const char *name)
{
    struct lernas_attributes known;
    struct view view;
    int error = read_file(file, &known, &view);
    /* Linux removes an ACL that is not there without complaint. */
    if (error)
        return MIN(error, 0);
    if (is_access(name) ? !is_extended(&view.acls.access) : !view.acls.defaults.count)
        return 0;
    if (is_access(name))
        posix_acl_from_mode(known.mode, &view.acls.access);
    else
        view.acls.defaults.count = 0;
    return store(who, &known, &view.acls);
}

int posix_acls_note_whole(const struct lernas_handle *file)
{
    struct lernas_attributes known;
    struct view view;
    int error = read_file(file, &known, &view);
    if (error || !view.may_hide_more)
        return MIN(error, 0);
    posix_acl_from_mode(known.mode, &view.acls.access);
    return store_original(file, &view.acls);
}

bool posix_acls_suffice(const struct lernas_attributes *file)
{
    struct view view;
    return read_view(file, &view) == 0;
}

uint32_t posix_acls_mode(const struct lernas_attributes *file)
{
    struct view view;
    if (read_view(file, &view))
        return file->mode;
    return (file->mode & ~(uint32_t)ACCESSPERMS) | posix_acl_mode(&view.acls.access);
}

int posix_acls_setattr(const struct lernas_identity *who, const struct lernas_handle *file, uint32_t fields,
                       const struct lernas_attributes *values, struct lernas_attributes *result)
{
    struct lernas_attributes known;
    struct view view;
    int error = fields & LERNAS_SET_MODE ? read_file(file, &known, &view) : FOREIGN;
    if (error < 0)
        return error;
    if (error || view.may_hide_more || !is_extended(&view.acls.access))
        return lernas_setattr(session, who, file, fields, values, result);

    /* The core would give the mask's rights to the owning group. It gets only the set-id and sticky bits. */
    struct lernas_attributes rest = *values;
    rest.mode = (values->mode & ~(uint32_t)ACCESSPERMS) | (known.mode & ACCESSPERMS);
    if (rest.mode == (known.mode & ALLPERMS) && !(fields & (LERNAS_SET_UID | LERNAS_SET_GID)))
        fields &= ~(uint32_t)LERNAS_SET_MODE;
    posix_acl_chmod(&view.acls.access, values->mode);
    if ((error = lernas_setattr(session, who, file, fields, &rest, &known)) ||
        (error = store(who, &known, &view.acls)))
        return error;
    return lernas_getattr(session, file, result);
}
