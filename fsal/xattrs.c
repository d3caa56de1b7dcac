/* Extended attributes (RFC 8276). NFS carries those of the "user." namespace, without that prefix. */
#include "access.h"
#include "caller.h"
#include "object.h"
#include "operations.h"

#include <linux/limits.h>
#include <sys/xattr.h>

#define PREFIX "user."

static int full_name(const xattrkey4 *key, char name[XATTR_NAME_MAX + 1])
{
    if (key->utf8string_len == 0 || memchr(key->utf8string_val, '\0', key->utf8string_len))
        return -EINVAL;
    if (key->utf8string_len > XATTR_NAME_MAX - strlen(PREFIX))
        return -ENAMETOOLONG;
    snprintf(name, XATTR_NAME_MAX + 1, PREFIX "%.*s", (int)key->utf8string_len, key->utf8string_val);
    return 0;
}

static fsal_status_t status_of_xattr(ssize_t result)
{
    if (result == -ENODATA)
        return fsalstat(ERR_FSAL_NOXATTR, ENODATA);
    if (result == -ERANGE || result == -E2BIG)
        return fsalstat(ERR_FSAL_XATTR2BIG, E2BIG);
    return status_of(result);
}

/* With no buffer, Ganesha asks for the length. */
static fsal_status_t get_xattr(struct fsal_obj_handle *object, xattrkey4 *key, xattrvalue4 *value)
{
    char name[XATTR_NAME_MAX + 1];
    ssize_t size = full_name(key, name);
    if (size == 0)
        size = lernas_get_xattr(session, caller(), handle_of(object), name, value->utf8string_val,
                                value->utf8string_len);
    if (value->utf8string_val && size > value->utf8string_len)
        size = -ERANGE;
    if (size >= 0)
        value->utf8string_len = (u_int)size;
    return status_of_xattr(size);
}

static fsal_status_t set_xattr(struct fsal_obj_handle *object, setxattr_option4 option, xattrkey4 *key,
                               xattrvalue4 *value)
{
    static const int flags[] = {
        [SETXATTR4_EITHER] = 0, [SETXATTR4_CREATE] = XATTR_CREATE, [SETXATTR4_REPLACE] = XATTR_REPLACE};
    char name[XATTR_NAME_MAX + 1];
    int error = option < COUNT_OF(flags) ? full_name(key, name) : -EINVAL;
    if (!error)
        error = access_check_export();
    if (!error)
        error = lernas_set_xattr(session, caller(), handle_of(object), name, value->utf8string_val,
                                 value->utf8string_len, flags[option]);
    return status_of_xattr(error);
}

static fsal_status_t remove_xattr(struct fsal_obj_handle *object, xattrkey4 *key)
{
    char name[XATTR_NAME_MAX + 1];
    int error = full_name(key, name);
    if (!error)
        error = access_check_export();
    return status_of_xattr(error ? error : lernas_remove_xattr(session, caller(), handle_of(object), name));
}

static fsal_status_t list_xattrs(struct fsal_obj_handle *object, count4 room, nfs_cookie4 *cookie,
                                 bool_t *end, xattrlist4 *list)
{
    char *names = memory_resize(NULL, LERNAS_XATTR_TOTAL_MAX);
    ssize_t size = lernas_list_xattrs(session, caller(), handle_of(object), names, LERNAS_XATTR_TOTAL_MAX);
    fsal_status_t status = size < 0 ? status_of_xattr(size)
                                    : fsal_listxattr_helper(names, (size_t)size, room, cookie, end, list);
    free(names);
    return status;
}

void xattrs_add_operations(struct fsal_obj_ops *operations)
{
    operations->getxattrs = get_xattr;
    operations->setxattrs = set_xattr;
    operations->removexattrs = remove_xattr;
    operations->listxattrs = list_xattrs;
}
