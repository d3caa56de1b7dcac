#include "access.h"

#include "caller.h"
#include "object.h"

#include <mdcache_int.h>

#define RIGHTS_MASK 0x00ffffffU
/* POSIX refuses these with EPERM, not EACCES. */
#define OWNERS_RIGHTS (LERNAS_WRITE_ATTRIBUTES | LERNAS_WRITE_ACL | LERNAS_WRITE_OWNER)

static struct fsal_module *our_module;
static struct fsal_obj_ops mdcache_original;

/* Ganesha asks in NFSv4's rights, which are the core's, or else in mode bits. */
static uint32_t rights_in(uint32_t wanted)
{
    if (wanted & FSAL_ACE4_MASK_FLAG)
        return wanted & RIGHTS_MASK;
    return (wanted & FSAL_R_OK ? LERNAS_READ_DATA : 0) | (wanted & FSAL_W_OK ? LERNAS_WRITE_DATA : 0) |
           (wanted & FSAL_X_OK ? LERNAS_EXECUTE : 0);
}

static uint32_t allowed_by(const struct fsal_obj_handle *object, uint32_t rights)
{
    /* A client wants the right to delete before it tries any change to a directory. Whether a name may go
     * also depends on the file, and is judged when the request comes. */
    if (object->type == DIRECTORY && (rights & LERNAS_WRITE_DATA))
        return rights | LERNAS_DELETE_CHILD;
    return rights;
}

fsal_status_t access_test(struct fsal_obj_handle *object, fsal_accessflags_t wanted,
                          fsal_accessflags_t *allowed, fsal_accessflags_t *denied, bool owner_passes)
{
    uint32_t rights;
    int error = lernas_rights(session, caller(), handle_of(object), &rights);
    if (error)
        return status_of(error);

    uint32_t missing = rights_in(wanted) & ~allowed_by(object, rights);
    if (missing && owner_passes) {
        struct lernas_attributes file;
        error = lernas_getattr(session, handle_of(object), &file);
        if (error)
            return status_of(error);
        if (file.uid == op_ctx->creds.caller_uid)
            missing = 0;
    }
    if (allowed)
        *allowed = rights_in(wanted) & ~missing;
    if (denied)
        *denied = missing;
    if (missing & OWNERS_RIGHTS)
        return status_of(-EPERM);
    return status_of(missing ? -EACCES : 0);
}

static fsal_status_t ask_below(struct fsal_obj_handle *object, fsal_accessflags_t wanted,
                               fsal_accessflags_t *allowed, fsal_accessflags_t *denied, bool owner_passes)
{
    struct fsal_obj_handle *below = container_of(object, mdcache_entry_t, obj_handle)->sub_handle;
    if (below->fsal != our_module)
        return mdcache_original.test_access(object, wanted, allowed, denied, owner_passes);
    return below->obj_ops->test_access(below, wanted, allowed, denied, owner_passes);
}

void access_take_over(struct fsal_module *module)
{
    /* Looking a module up also makes it the request's. */
    struct fsal_module *current = op_ctx->fsal_module;
    struct fsal_module *found = lookup_fsal("MDCACHE");
    op_ctx->fsal_module = current;

    struct mdcache_fsal_module *mdcache = container_of(found, struct mdcache_fsal_module, module);
    our_module = module;
    mdcache_original = mdcache->handle_ops;
    mdcache->handle_ops.test_access = ask_below;
    fsal_put(found);
}
