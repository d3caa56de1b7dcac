/* The FSAL as Ganesha loads it: what it supports, and the LERNAS block of the configuration. */
#include "access.h"
#include "attributes.h"
#include "caller.h"
#include "clients.h"
#include "compat.h"
#include "counting.h"
#include "eviction.h"
#include "export.h"
#include "object.h"
#include "operations.h"
#include "reclaim.h"
#include "resends.h"

#define TRANSFER_MAX (1 << 20)
_Static_assert(TRANSFER_MAX <= LERNAS_IO_MAX, "an NFS read or write is atomic");

#define CONNECTIONS_MAX 16384

static struct fsal_module module = {
    .fs_info = {
        .maxfilesize = LERNAS_FILE_SIZE_MAX,
        .maxlink = LERNAS_LINK_MAX,
        .maxnamelen = LERNAS_NAME_MAX,
        .maxpathlen = LERNAS_SYMLINK_MAX + 1,
        .maxread = TRANSFER_MAX,
        .maxwrite = TRANSFER_MAX,
        .supported_attrs = ATTRIBUTES_ALWAYS | ATTR_ACL | ATTR4_XATTR,
        .acl_support = FSAL_ACLSUPPORT_ALLOW | FSAL_ACLSUPPORT_DENY,
        .no_trunc = true,
        .chown_restricted = true,
        .case_preserving = true,
        .link_support = true,
        .link_supports_permission_checks = true,
        .symlink_support = true,
        .lock_support = true,
        .delegations = FSAL_OPTION_FILE_READ_DELEG,
        .unique_handles = true,
        .cansettime = true,
        .homogenous = true,
        .readdir_plus = true,
        .xattr_support = true,
        .fsal_grace = true,       /* see reclaim.h */
        .expire_time_parent = -1, /* what MDCACHE remembers of ".." is never used: see compat.h */
    }};

struct settings {
    char *socket;
    char *address;
};

static struct config_item setting_items[] = {
    CONF_ITEM_PATH("Socket", 1, MAXPATHLEN, LERNAS_SOCKET, settings, socket),
    CONF_MAND_STR("Address", 1, INET6_ADDRSTRLEN, NULL, settings, address),
    CONFIG_EOL,
};

static struct config_block settings_block = {
    .dbus_interface_name = "org.ganesha.nfsd.config.fsal.lernas",
    .blk_desc = {.name = "LERNAS",
                 .type = CONFIG_BLOCK,
                 .u.blk = {.init = noop_conf_init, .params = setting_items, .commit = noop_conf_commit}},
};

/* A Ganesha that went on without us would answer "no such export", and clients would give up. */
static fsal_status_t configure(struct fsal_module *self, config_file_t file, struct config_error_type *errors)
{
    static struct settings settings;
    if (!compat_fits_this_ganesha())
        LogFatal(COMPONENT_FSAL, "the FSAL \"LERNAS\" was built for another Ganesha; build it again");
    load_config_from_parse(file, &settings_block, &settings, true, errors);
    if (!settings.address)
        LogFatal(COMPONENT_FSAL, "the LERNAS block must give the Address that this server answers for");

    int error = session_start(settings.socket);
    if (error)
        LogFatal(COMPONENT_FSAL, "cannot reach lernasd at %s: %s", settings.socket, strerror(-error));
    lernas_set_origin(session, caller_tell_origin);
    error = reclaim_start(settings.address);
    if (error)
        LogFatal(COMPONENT_FSAL, "cannot take over the NFS state of %s, recorded in %s: %s", settings.address,
                 compat_recovery_root(), strerror(-error));
    error = eviction_start(settings.address);
    if (error)
        LogFatal(COMPONENT_FSAL, "cannot listen for broken locks: %s", strerror(-error));
    compat_override_mdcache(self);
    compat_recall_for_own_writes(self);
    resends_start(settings.address);
    clients_start(settings.address);
    counting_start(settings.socket);
    compat_set_connection_limit(CONNECTIONS_MAX);
    return status_of(0);
}

static void add_operations(struct fsal_obj_ops *operations)
{
    operations->test_access = access_test;
    attributes_add_operations(operations);
    data_add_operations(operations);
    delegations_add_operations(operations);
    locks_add_operations(operations);
    names_add_operations(operations);
    opens_add_operations(operations);
    xattrs_add_operations(operations);
}

MODULE_INIT static void load(void)
{
    if (register_fsal(&module, "LERNAS", FSAL_MAJOR_VERSION, FSAL_MINOR_VERSION, FSAL_ID_NO_PNFS) != 0)
        return;
    module.m_ops.init_config = configure;
    module.m_ops.create_export = export_create;
    add_operations(object_init_operations());
}
