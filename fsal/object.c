#include "object.h"

#include "compat.h"

struct object {
    struct fsal_obj_handle base;
    struct lernas_handle handle;
};

static struct fsal_obj_ops operations;

const struct lernas_handle *handle_of(const struct fsal_obj_handle *object)
{
    return &container_of(object, struct object, base)->handle;
}

fsal_fsid_t object_fsid(const struct lernas_handle *file)
{
    return (fsal_fsid_t){.major = file->filesystem, .minor = file->share};
}

struct fsal_obj_handle *object_new(const struct lernas_attributes *file)
{
    struct object *made = memory_new(sizeof *made);
    compat_init_object(&made->base, posix2fsal_type(file->mode));
    made->base.obj_ops = &operations;
    made->base.fsid = object_fsid(&file->handle);
    made->base.fileid = file->handle.inode;
    made->handle = file->handle;
    return &made->base;
}

static void release(struct fsal_obj_handle *object)
{
    free(container_of(object, struct object, base));
}

static fsal_status_t handle_to_wire(const struct fsal_obj_handle *object, fsal_digesttype_t version,
                                    struct gsh_buffdesc *wire)
{
    if (wire->len < sizeof(struct lernas_handle))
        return fsalstat(ERR_FSAL_TOOSMALL, 0);
    wire->len = sizeof(struct lernas_handle);
    memcpy(wire->addr, handle_of(object), wire->len);
    return status_of(0);
}

static void handle_to_key(struct fsal_obj_handle *object, struct gsh_buffdesc *key)
{
    key->addr = &container_of(object, struct object, base)->handle;
    key->len = sizeof(struct lernas_handle);
}

struct fsal_obj_ops *object_init_operations(void)
{
    fsal_default_obj_ops_init(&operations);
    operations.release = release;
    operations.handle_to_wire = handle_to_wire;
    operations.handle_to_key = handle_to_key;
    return &operations;
}
