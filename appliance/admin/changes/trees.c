#include "appliance/admin/changes/trees.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "appliance/config/rules.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/supervision/event_loop.h"

json_t *trees_wanted(struct call *call)
{
    json_t *shares =
        config_rows(call->config, "SELECT shares.name, filesystem, share_mode FROM shares, cluster", NULL);
    json_t *known = config_keep(call->config, rows_index(call_table(call, "shares"), "name"));
    json_t *wanted = config_keep(call->config, json_array());

    /* A filesystem that comes with the same import is not served yet, and brings its trees along. */
    rows_for_each (share, shares)
        if (!json_object_get(known, row_text(share, "name")) &&
            rows_find(call_table(call, "filesystems"), "name", row_text(share, "filesystem")))
            json_array_append(wanted, share);
    return wanted;
}

/* Without the lock. */
static int make_tree(struct call *call, json_t *share)
{
    const char *name = row_text(share, "name");
    const char *filesystem = row_text(share, "filesystem");
    uint32_t mode = (uint32_t)strtoul(row_text(share, "share_mode"), NULL, 8);
    struct lernas_handle root;
    int error = lernas_share_create(call->session, filesystem, name, mode);

    if (error)
        return error == -EEXIST ? 0 : error;
    json_array_append(json_object_get(call->arguments, "trees"), share);
    if (mode & S_IWOTH)
        return 0;
    error = lernas_root(call->session, filesystem, name, &root);
    return error ? error
                 : lernas_setattr(call->session, NULL, &root, LERNAS_SET_GID,
                                  &(struct lernas_attributes){.gid = USERS_GID}, NULL);
}

bool trees_make(struct call *call)
{
    json_t *shares = trees_wanted(call);

    if (!call_has(call, "trees"))
        json_object_set_new(call->arguments, "trees", json_array());
    rows_for_each (share, shares) {
        if (!call_connect(call))
            return false;
        manager_unlock();

        int error = make_tree(call, share);

        manager_lock();
        if (error)
            return call_refuse(call, NULL, "share \"%s\" cannot be made in \"%s\": %s",
                               row_text(share, "name"), row_text(share, "filesystem"), strerror(-error));
    }
    return true;
}

json_t *trees_show(struct call *call, const json_t *share)
{
    return call_request(call, row_text(share, "filesystem"),
                        json_pack("{s:s, s:s}", "do", "share-show", "share", row_text(share, "name")));
}

/* The metadata server counts the share's root as a file, so that is taken off. */
int64_t trees_count_files(const json_t *tree)
{
    return MAX(row_number(tree, "files") - 1, 0);
}

/* Another change may have made a share of that name meanwhile, and taken the tree over. */
bool trees_discard(struct call *call)
{
    struct refusal refusal = call->refusal;

    rows_for_each (share, call->in_doubt ? NULL : json_object_get(call->arguments, "trees")) {
        const json_t *tree = replica_current() ? trees_show(call, share) : NULL;

        if (!tree)
            break;
        if (trees_count_files(tree) || rows_find(replica_table("shares"), "name", row_text(share, "name")))
            continue;
        manager_unlock();
        lernas_share_delete(call->session, row_text(share, "filesystem"), row_text(share, "name"));
        manager_lock();
    }
    call->refusal = refusal;
    return false;
}
