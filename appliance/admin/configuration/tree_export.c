#include "appliance/admin/configuration/tree_export.h"

#include <errno.h>
#include <stdlib.h>

#include "appliance/admin/call/pager.h"
#include "appliance/admin/data_services/quotas.h"
#include "appliance/config/text.h"
#include "appliance/config/tree_settings.h"

struct collection {
    const char *share;
    json_t *quotas;
};

static bool collect(struct pager *pager, json_t *quota)
{
    struct collection *collection = pager->context;
    bool of_owner = row_is(quota, "kind", "user") || row_is(quota, "kind", "group");
    const char *path = row_text(quota, "path");
    char *subject = of_owner ? value_text(json_object_get(quota, "id"))
                             : text_format("%s%s", *path && *path != '/' ? "/" : "", path);
    json_t *name = tree_settings_quota_name(collection->share, row_text(quota, "kind"), subject);

    json_object_set_new(quota, "subject", json_string(subject));
    json_object_set(collection->quotas, json_string_value(name), quota);
    json_decref(name);
    free(subject);
    return false;
}

json_t *tree_export_quotas(struct call *call, const json_t *share, const char *name_in_export)
{
    struct collection collection = {name_in_export, config_keep(call->config, json_object())};
    struct pager pager = {call, "quotas", .describe = collect, .context = &collection};
    json_t *request = json_pack("{s:s, s:s}", "do", "quota-list", "share", row_text(share, "name"));

    return pager_fetch(&pager, row_text(share, "filesystem"), request) ? collection.quotas : NULL;
}

static bool add_share(struct call *call, const json_t *share, json_t *set)
{
    const char *name = row_text(share, "name");
    const json_t *tree = call_request(call, row_text(share, "filesystem"),
                                      json_pack("{s:s, s:s}", "do", "share-show", "share", name));
    json_t *quotas = tree ? tree_export_quotas(call, share, name) : NULL;
    const char *heading;
    json_t *quota;

    /* A share that has just been deleted holds nothing. */
    if (!quotas)
        return call->error == -ENOENT;
    json_array_append_new(
        json_object_get(set, TREE_UNDELETE),
        json_pack("{s:s, s:O}", "share", name, "keep", json_object_get(tree, "undelete_seconds")));
    json_object_foreach (quotas, heading, quota) {
        json_t *row = quota_own_limits(quota);

        if (json_object_size(row)) {
            json_object_set_new(row, "name", json_string(heading));
            json_object_set(row, "grace", json_object_get(row, "grace_seconds"));
            json_array_append(json_object_get(set, TREE_QUOTAS), row);
        }
        json_decref(row);
    }
    json_object_clear(quotas);
    return true;
}

static bool add_filesystem(struct call *call, const char *name, json_t *set)
{
    rows_for_each (share, call_table(call, "shares"))
        if (row_is(share, "filesystem", name) && !row_flag(share, "deleting") && !add_share(call, share, set))
            return false;
    json_array_append_new(json_object_get(set, TREE_QUOTA_SCOPES),
                          json_pack("{s:s, s:b}", "filesystem", name, "remove_others", true));
    return true;
}

json_t *tree_export_all(struct call *call, json_t *warnings)
{
    json_t *set = config_keep(call->config,
                              json_pack("{s:[], s:[], s:[]}", TREE_QUOTAS, TREE_QUOTA_SCOPES, TREE_UNDELETE));

    rows_for_each (filesystem, call_table(call, "filesystems")) {
        const char *name = row_text(filesystem, "name");

        /* The wait for a quorum is not repeated. */
        if (call->refusal.code == REFUSAL_NO_QUORUM || !add_filesystem(call, name, set))
            json_array_append_new(
                warnings,
                json_sprintf("this export lacks quotas and undelete settings of filesystem \"%s\": %s", name,
                             call->refusal.reason));
    }
    return set;
}
