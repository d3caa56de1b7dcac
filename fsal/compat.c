#include "compat.h"

#include "object.h"

#include <mdcache_int.h>

static struct fsal_module *our_module;
static struct fsal_obj_ops original;
static _Thread_local const char *name_to_create;

/* NULL for an object of another FSAL. */
static struct fsal_obj_handle *ours_below(struct fsal_obj_handle *object)
{
    struct fsal_obj_handle *below = container_of(object, mdcache_entry_t, obj_handle)->sub_handle;
    return below->fsal == our_module ? below : NULL;
}

static fsal_status_t test_access(struct fsal_obj_handle *object, fsal_accessflags_t wanted,
                                 fsal_accessflags_t *allowed, fsal_accessflags_t *denied, bool owner_passes)
{
    struct fsal_obj_handle *below = ours_below(object);
    if (!below)
        return original.test_access(object, wanted, allowed, denied, owner_passes);
    return below->obj_ops->test_access(below, wanted, allowed, denied, owner_passes);
}

static fsal_status_t lookup(struct fsal_obj_handle *directory, const char *name,
                            struct fsal_obj_handle **object, struct fsal_attrlist *attributes)
{
    struct fsal_obj_handle *below = ours_below(directory);
    if (!below || strcmp(name, "..") != 0)
        return original.lookup(directory, name, object, attributes);

    *object = NULL;
    struct lernas_attributes parent;
    int error = lernas_lookup(session, NULL, handle_of(below), name, &parent);
    if (error)
        return status_of(error);
    struct gsh_buffdesc handle = {.addr = &parent.handle, .len = sizeof parent.handle};
    return op_ctx->fsal_export->exp_ops.create_handle(op_ctx->fsal_export, &handle, object, attributes);
}

static fsal_status_t open_file(struct fsal_obj_handle *start, struct state_t *state, fsal_openflags_t flags,
                               enum fsal_create_mode mode, const char *name, struct fsal_attrlist *initial,
                               fsal_verifier_t verifier, struct fsal_obj_handle **object,
                               struct fsal_attrlist *attributes, bool *check_rights)
{
    name_to_create = mode == FSAL_NO_CREATE ? NULL : name;
    fsal_status_t status =
        original.open2(start, state, flags, mode, name, initial, verifier, object, attributes, check_rights);
    name_to_create = NULL;
    return status;
}

bool compat_lookup_is_needless(const char *name)
{
    return name == name_to_create;
}

void compat_override_mdcache(struct fsal_module *module)
{
    /* Looking a module up also makes it the request's. */
    struct fsal_module *current = op_ctx->fsal_module;
    struct fsal_module *found = lookup_fsal("MDCACHE");
    op_ctx->fsal_module = current;

    struct fsal_obj_ops *operations = &container_of(found, struct mdcache_fsal_module, module)->handle_ops;
    our_module = module;
    original = *operations;
    operations->test_access = test_access;
    operations->lookup = lookup;
    operations->open2 = open_file;
    fsal_put(found);
}
