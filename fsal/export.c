#include "export.h"

#include "attributes.h"
#include "caller.h"
#include "clients.h"
#include "compat.h"
#include "counting.h"
#include "object.h"
#include "opens.h"

#define NAME_SIZE (LERNAS_NAME_MAX + 1)

struct share_export {
    struct fsal_export base;
    struct lernas_handle root;
    char share[NAME_SIZE];
};

struct share_name {
    char *filesystem;
    char *share;
};

static struct config_item name_items[] = {
    CONF_ITEM_NOOP("Name"),
    CONF_MAND_STR("Filesystem", 1, LERNAS_NAME_MAX, NULL, share_name, filesystem),
    CONF_MAND_STR("Share", 1, LERNAS_NAME_MAX, NULL, share_name, share),
    CONFIG_EOL,
};

static struct config_block name_block = {
    .dbus_interface_name = "org.ganesha.nfsd.config.fsal.lernas-export%d",
    .blk_desc = {.name = "FSAL",
                 .type = CONFIG_BLOCK,
                 .u.blk = {.init = noop_conf_init, .params = name_items, .commit = noop_conf_commit}},
};

static const struct lernas_handle *root_of(struct fsal_export *export)
{
    return &container_of(export, struct share_export, base)->root;
}

static fsal_status_t find_object(const struct lernas_handle *handle, struct fsal_obj_handle **object,
                                 struct fsal_attrlist *attributes)
{
    struct lernas_attributes found;
    int error = lernas_getattr(session, handle, &found);
    return error ? status_of(error) : attributes_report_with_object(&found, object, attributes);
}

/* Ganesha asks only for the export's own path, and walks from there to a subdirectory itself. */
static fsal_status_t lookup_path(struct fsal_export *export, const char *path,
                                 struct fsal_obj_handle **object, struct fsal_attrlist *attributes)
{
    if (strcmp(path, CTX_FULLPATH(op_ctx)) != 0)
        return status_of(-ENOENT);
    return find_object(root_of(export), object, attributes);
}

/* Every handle from a client passes here, before Ganesha looks among the objects that all exports share.
 * So this is what keeps a client inside its share and that share's snapshots. */
static fsal_status_t wire_to_host(struct fsal_export *export, fsal_digesttype_t version,
                                  struct gsh_buffdesc *wire, int flags)
{
    struct lernas_handle handle;
    if (wire->len != sizeof handle)
        return fsalstat(ERR_FSAL_BADHANDLE, 0);
    memcpy(&handle, wire->addr, sizeof handle);
    if (clients_user_is_disabled())
        return status_of(-EACCES);
    caller_find_groups();
    compat_limit_delegations();
    clients_note_request(container_of(export, struct share_export, base)->share);
    const struct lernas_handle *root = root_of(export);
    if (handle.filesystem != root->filesystem || LERNAS_SHARE_OF(&handle) != root->share)
        return status_of(-ESTALE);
    counting_note_file(&handle);
    return status_of(0);
}

static fsal_status_t create_handle(struct fsal_export *export, struct gsh_buffdesc *wire,
                                   struct fsal_obj_handle **object, struct fsal_attrlist *attributes)
{
    struct lernas_handle handle;
    if (wire->len != sizeof handle)
        return fsalstat(ERR_FSAL_BADHANDLE, 0);
    memcpy(&handle, wire->addr, sizeof handle);
    return find_object(&handle, object, attributes);
}

static fsal_status_t get_space(struct fsal_export *export, struct fsal_obj_handle *object,
                               fsal_dynamicfsinfo_t *info)
{
    struct lernas_space space;
    int error = lernas_statfs(session, caller(), handle_of(object), &space);
    if (error)
        return status_of(error);
    info->total_bytes = space.bytes_total;
    info->free_bytes = info->avail_bytes = space.bytes_free;
    info->total_files = space.files_total;
    info->free_files = info->avail_files = space.files_free;
    info->time_delta = (struct timespec){.tv_nsec = 1};
    return status_of(0);
}

static void release(struct fsal_export *export)
{
    fsal_detach_export(export->fsal, &export->exports);
    free_export_ops(export);
    free(container_of(export, struct share_export, base));
}

static int find_root(void *block, struct config_error_type *errors, struct lernas_handle *root,
                     char share[NAME_SIZE])
{
    struct share_name name = {0};
    int error = load_config_from_node(block, &name_block, &name, true, errors) ? -EINVAL : 0;
    if (!error) {
        strlcpy(share, name.share, NAME_SIZE);
        error = lernas_root(session, name.filesystem, name.share, root);
        if (error)
            LogCrit(COMPONENT_FSAL, "cannot export share \"%s\" of filesystem \"%s\": %s", name.share,
                    name.filesystem, strerror(-error));
    }
    free(name.filesystem);
    free(name.share);
    return error;
}

fsal_status_t export_create(struct fsal_module *module, void *block, struct config_error_type *errors,
                            const struct fsal_up_vector *upcalls)
{
    struct lernas_handle root;
    char share[NAME_SIZE];
    int error = find_root(block, errors, &root, share);
    if (error)
        return status_of(error);

    struct share_export *export = memory_new(sizeof *export);
    export->root = root;
    strlcpy(export->share, share, sizeof export->share);
    fsal_export_init(&export->base);
    export->base.fsal = module;
    export->base.up_ops = upcalls;

    struct export_ops *operations = &export->base.exp_ops;
    operations->lookup_path = lookup_path;
    operations->wire_to_host = wire_to_host;
    operations->create_handle = create_handle;
    operations->get_fs_dynamic_info = get_space;
    compat_set_state_operations(operations, opens_new_state, opens_free_state);
    operations->release = release;

    error = -fsal_attach_export(module, &export->base.exports);
    if (error) {
        free_export_ops(&export->base);
        free(export);
        return status_of(error);
    }
    op_ctx->fsal_export = &export->base;
    return status_of(0);
}
