#include "attributes.h"

#include "acl.h"
#include "caller.h"
#include "data.h"
#include "object.h"
#include "operations.h"

#include <sys/sysmacros.h>

static const struct {
    attrmask_t attribute;
    uint32_t fields;
} settable[] = {
    {ATTR_MODE, LERNAS_SET_MODE},
    {ATTR_OWNER, LERNAS_SET_UID},
    {ATTR_GROUP, LERNAS_SET_GID},
    {ATTR_SIZE, LERNAS_SET_SIZE | LERNAS_SET_OPENED},
    {ATTR_ATIME, LERNAS_SET_ACCESSED},
    {ATTR_MTIME, LERNAS_SET_MODIFIED},
    {ATTR_CREATION, LERNAS_SET_BORN},
    {ATTR_ATIME_SERVER, LERNAS_SET_ACCESSED_NOW},
    {ATTR_MTIME_SERVER, LERNAS_SET_MODIFIED_NOW},
};

int attributes_report(const struct lernas_attributes *file, struct fsal_attrlist *attributes)
{
    attributes->supported = op_ctx->fsal_export->exp_ops.fs_supported_attrs(op_ctx->fsal_export);
    attributes->valid_mask = ATTRIBUTES_ALWAYS;
    attributes->type = posix2fsal_type(file->mode);
    attributes->fsid = object_fsid(&file->handle);
    attributes->fileid = file->handle.inode;
    attributes->generation = file->handle.generation;
    attributes->mode = file->mode & ALLPERMS;
    attributes->numlinks = file->links;
    attributes->owner = file->uid;
    attributes->group = file->gid;
    attributes->rawdev = (fsal_dev_t){.major = major(file->device), .minor = minor(file->device)};
    attributes->filesize = file->size;
    attributes->spaceused = file->bytes_used;
    attributes->change = file->change;
    attributes->atime = file->accessed;
    attributes->mtime = file->modified;
    attributes->ctime = file->changed;
    attributes->creation = file->born;

    if (!(attributes->request_mask & ATTR_ACL) || attributes->acl)
        return 0;
    int error = acl_load(&file->handle, &attributes->acl);
    if (!error)
        attributes->valid_mask |= ATTR_ACL;
    return error;
}

fsal_status_t attributes_report_with_object(const struct lernas_attributes *file,
                                            struct fsal_obj_handle **object, struct fsal_attrlist *attributes)
{
    int error = attributes ? attributes_report(file, attributes) : 0;

    if (!error)
        *object = object_new(file);
    return status_of(error);
}

int attributes_apply(struct lernas_attributes *file, attrmask_t mask, const struct fsal_attrlist *values)
{
    uint32_t fields = 0;
    for (size_t i = 0; i < COUNT_OF(settable); i++)
        if (mask & settable[i].attribute)
            fields |= settable[i].fields;

    const struct lernas_handle handle = file->handle;
    const struct lernas_attributes wanted = {
        .mode = values->mode & ALLPERMS,
        .uid = (uint32_t)values->owner,
        .gid = (uint32_t)values->group,
        .size = values->filesize,
        .accessed = values->atime,
        .modified = values->mtime,
        .born = values->creation,
    };
    int error = fields ? lernas_setattr(session, caller(), &handle, fields, &wanted, file) : 0;
    if (error || !(mask & ATTR_ACL))
        return error;

    /* Last, since it decides the mode (RFC 8881, section 6.4.1.3). */
    error = acl_store(&handle, values->acl);
    return error ? error : lernas_getattr(session, &handle, file);
}

static fsal_status_t get_attributes(struct fsal_obj_handle *object, struct fsal_attrlist *attributes)
{
    struct lernas_attributes file;
    int error = lernas_getattr(session, handle_of(object), &file);
    if (!error)
        error = attributes_report(&file, attributes);
    if (error && (attributes->request_mask & ATTR_RDATTR_ERR))
        attributes->valid_mask = ATTR_RDATTR_ERR;
    return status_of(error);
}

static fsal_status_t set_attributes(struct fsal_obj_handle *object, bool bypass, struct state_t *state,
                                    struct fsal_attrlist *values)
{
    int error = 0;
    if (values->valid_mask & ATTR_SIZE)
        error = data_check_conflicts(handle_of(object), state, LERNAS_OPEN_WRITE, values->filesize, 0);
    if (error)
        return status_of_sharing(error);

    struct lernas_attributes file = {.handle = *handle_of(object)};
    error = attributes_apply(&file, values->valid_mask, values);
    return error == -ENOTSUP ? fsalstat(ERR_FSAL_ATTRNOTSUPP, ENOTSUP) : status_of(error);
}

void attributes_add_operations(struct fsal_obj_ops *operations)
{
    operations->getattrs = get_attributes;
    operations->setattr2 = set_attributes;
}
