#include "blobs.h"

#include "attributes.h"
#include "permissions.h"
#include "session.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/xattr.h>

#include "rpc/xattrs.h"

static void *duplicate(const void *data, size_t size)
{
    void *copy = malloc(size + 1);

    return copy && size ? memcpy(copy, data, size) : copy;
}

void blob_cache_init(struct blob_cache *cache)
{
    *cache = (struct blob_cache){0};
    pthread_mutex_init(&cache->mutex, NULL);
}

void blob_cache_fini(struct blob_cache *cache)
{
    for (size_t i = 0; i < CACHED_BLOBS; i++)
        free(cache->slots[i].data);
    pthread_mutex_destroy(&cache->mutex);
}

int blob_get(struct lernas *session, const wire_attributes *file, uint64_t id, void **data, size_t *size)
{
    struct cached_blob *cached = &session->blobs.slots[id % CACHED_BLOBS];
    wire_handle share = {.filesystem = file->handle.filesystem, .share = file->handle.share};
    wire_local call = {.kind = LOCAL_CALL,
                       .as.call = {.file = file->handle, .arguments = {CALL_BLOB, .as.blob = id}}};
    wire_reply reply;

    pthread_mutex_lock(&session->blobs.mutex);
    bool hit = !id || (cached->id == id && handle_equal(&cached->share, &share));

    *size = hit && id ? cached->size : 0;
    *data = hit ? duplicate(cached->data, *size) : NULL;
    pthread_mutex_unlock(&session->blobs.mutex);
    if (hit)
        return *data ? 0 : -ENOMEM;
    int error = session_call(session, &call, &reply);

    if (!error) {
        *size = COUNT(&reply, data);
        *data = duplicate(ITEMS(&reply, data), *size);
        error = *data ? 0 : -ENOMEM;
        pthread_mutex_lock(&session->blobs.mutex);
        free(cached->data);
        *cached = (struct cached_blob){share, id, ITEMS(&reply, data), *size};
        pthread_mutex_unlock(&session->blobs.mutex);
        ITEMS(&reply, data) = NULL;
    }
    WIRE_FREE(wire_reply, &reply);
    return error;
}

int lernas_readlink(struct lernas *session, const struct lernas_handle *link,
                    char target[LERNAS_SYMLINK_MAX + 1])
{
    wire_attributes attributes;
    void *data = NULL;
    size_t size = 0;
    int error = attributes_get(session, link, &attributes);

    if (!error)
        error = S_ISLNK(attributes.mode) ? blob_get(session, &attributes, attributes.target, &data, &size)
                                         : -EINVAL;
    if (!error && size > LERNAS_SYMLINK_MAX)
        error = -EIO;
    if (!error) {
        memcpy(target, data, size);
        target[size] = '\0';
    }
    free(data);
    return error ? error : (int)size;
}

struct xattr_set {
    wire_attributes file;
    wire_identity who;
    uint32_t rights;
    void *blob;
    size_t size;
};

static int read_xattrs(struct lernas *session, const struct lernas_identity *who,
                       const struct lernas_handle *file, struct xattr_set *set)
{
    int error = BLOB_GONE;

    *set = (struct xattr_set){.who = identity_to_wire(who)};
    for (unsigned attempt = 0; attempt < BLOB_ATTEMPTS && error == BLOB_GONE; attempt++) {
        error = attributes_with_rights(session, who, file, &set->file, &set->rights);
        if (!error)
            error = blob_get(session, &set->file, set->file.xattrs, &set->blob, &set->size);
    }
    return error == BLOB_GONE ? -EIO : error;
}

ssize_t lernas_get_xattr(struct lernas *session, const struct lernas_identity *who,
                         const struct lernas_handle *file, const char *name, void *value, size_t size)
{
    struct xattr_set set = {0};
    struct xattr xattr;
    ssize_t result = strlen(name) > LERNAS_NAME_MAX ? -ERANGE : read_xattrs(session, who, file, &set);

    if (!result)
        result = access_check_xattr(&set.file, set.rights, &set.who, name, false);
    for (size_t offset = 0; !result;) {
        if (!xattr_next(set.blob, set.size, &offset, &xattr)) {
            result = -ENODATA;
        } else if (strcmp(xattr.name, name) == 0) {
            result = size && size < xattr.size ? -ERANGE : (ssize_t)xattr.size;
            if (size && result > 0)
                memcpy(value, xattr.value, xattr.size);
            break;
        }
    }
    free(set.blob);
    return result;
}

ssize_t lernas_list_xattrs(struct lernas *session, const struct lernas_identity *who,
                           const struct lernas_handle *file, char *names, size_t size)
{
    struct xattr_set set;
    struct xattr xattr;
    size_t total = 0;
    int error = read_xattrs(session, who, file, &set);

    for (size_t offset = 0; !error && xattr_next(set.blob, set.size, &offset, &xattr);) {
        size_t length = strlen(xattr.name) + 1;

        if (access_check_xattr(&set.file, RIGHTS_ALL, &set.who, xattr.name, false))
            continue;
        if (size && total + length > size)
            error = -ERANGE;
        else if (size)
            memcpy(names + total, xattr.name, length);
        total += length;
    }
    free(set.blob);
    return error ? error : (ssize_t)total;
}

static int change_xattr(struct lernas *session, const struct lernas_identity *who,
                        const struct lernas_handle *file, wire_blob_setting setting)
{
    if (strlen(setting.name) > LERNAS_NAME_MAX)
        return -ERANGE;
    return server_call(session, who, file, (wire_arguments){CALL_SET_XATTR, .as.blob_setting = setting},
                       NULL);
}

int lernas_set_xattr(struct lernas *session, const struct lernas_identity *who,
                     const struct lernas_handle *file, const char *name, const void *value, size_t size,
                     int flags)
{
    if (flags & ~(XATTR_CREATE | XATTR_REPLACE))
        return -EINVAL;
    if (size > LERNAS_XATTR_SIZE_MAX)
        return -E2BIG;
    return change_xattr(session, who, file,
                        (wire_blob_setting){(char *)name, (u_int)flags, {(u_int)size, (char *)value}});
}

int lernas_remove_xattr(struct lernas *session, const struct lernas_identity *who,
                        const struct lernas_handle *file, const char *name)
{
    return change_xattr(session, who, file, (wire_blob_setting){.name = (char *)name, .flags = XATTR_REMOVE});
}
