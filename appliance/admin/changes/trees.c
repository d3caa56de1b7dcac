#include "appliance/admin/changes/trees.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "appliance/config/rules.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/supervision/event_loop.h"

/* A share is the same for as long as its export id is. */
static const json_t *formerly(const struct call *call, const json_t *share)
{
    return rows_find_number(call_table(call, "shares"), "export_id", row_number(share, "export_id"));
}

/* The sections that were written for a share which has no section under its present name. */
static const char MISNAMED[] =
    "WITH sections AS (SELECT name, filesystem, shares.export_id,"
    "    CASE WHEN former_names.name ISNULL THEN shares.export_id"
    "      ELSE coalesce(nullif(namesake, 0), former_names.export_id) END AS meant"
    "  FROM shares LEFT JOIN former_names USING (name))"
    "SELECT * FROM sections WHERE meant NOT IN (SELECT meant FROM sections WHERE meant = export_id)";

static const char RECOGNISE[] = "UPDATE shares SET export_id = :meant WHERE name = :name AND :meant NOT IN "
                                "(SELECT export_id FROM shares)";

bool trees_recognise(struct call *call)
{
    json_t *sections = config_rows(call->config, MISNAMED, NULL);

    rows_for_each (section, sections) {
        const json_t *meant =
            rows_find_number(call_table(call, "shares"), "export_id", row_number(section, "meant"));

        if (!meant || row_flag(meant, "deleting"))
            continue;
        if (formerly(call, section))
            return call_refuse_as(
                call, REFUSAL_CONFLICT, NULL,
                "\"%s\" then named the share that is now \"%s\"; rename them back first. In a file, "
                "the line \"namesake = %ld\" means the present one",
                row_text(section, "name"), row_text(meant, "name"), row_number(section, "export_id"));
        if (row_is(meant, "filesystem", row_text(section, "filesystem")) &&
            !config_run(call->config, RECOGNISE, section, &call->refusal))
            return false;
    }
    return true;
}

static bool rename_tree(struct call *call, const json_t *share, const char *from, const char *to)
{
    return call_request(call, row_text(share, "filesystem"),
                        json_pack("{s:s, s:s, s:s}", "do", "share-rename", "share", from, "new_share", to));
}

/* The tree has the new name already if this is a later attempt, or an earlier command was cut short. */
static bool follow_rename(struct call *call, json_t *share, const json_t *old)
{
    const char *name = row_text(share, "name");

    json_object_set(share, "former", json_object_get(old, "name"));
    if (rename_tree(call, share, row_text(old, "name"), name))
        json_array_append(json_object_get(call->arguments, "renamed"), share);
    else if (call->error == -EEXIST)
        return call_refuse_as(
            call, REFUSAL_CONFLICT, "new-name",
            "the files of an earlier share \"%s\" are still there; create that share again and "
            "delete it, or pick another name",
            name);
    else if (call->error != -ENOENT || !call_show_share(call, share))
        return false;
    return config_run(call->config, "INSERT OR IGNORE INTO former_names VALUES (:former, :export_id)", share,
                      &call->refusal);
}

bool trees_rename(struct call *call)
{
    json_t *known = config_keep(call->config, rows_index(call_table(call, "shares"), "name"));

    if (!call_has(call, "renamed"))
        json_object_set_new(call->arguments, "renamed", json_array());
    json_t *shares = config_rows(call->config, "SELECT name, filesystem, export_id FROM shares", NULL);

    rows_for_each (share, shares) {
        const json_t *old = json_object_get(known, row_text(share, "name")) ? NULL : formerly(call, share);

        if (old && !follow_rename(call, share, old))
            return false;
    }
    return true;
}

json_t *trees_wanted(struct call *call)
{
    json_t *shares = config_rows(
        call->config, "SELECT shares.name, filesystem, export_id, share_mode FROM shares, cluster", NULL);
    json_t *known = config_keep(call->config, rows_index(call_table(call, "shares"), "name"));
    json_t *wanted = config_keep(call->config, json_array());

    /* A filesystem that comes with the same import is not served yet, and brings its trees along. */
    rows_for_each (share, shares)
        if (!json_object_get(known, row_text(share, "name")) && !formerly(call, share) &&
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
            return call_refuse_as(call, refusal_code_of_error(error), NULL,
                                  "share \"%s\" cannot be made in \"%s\": %s", row_text(share, "name"),
                                  row_text(share, "filesystem"), strerror(-error));
    }
    return true;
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

    rows_for_each (share, call->in_doubt ? NULL : json_object_get(call->arguments, "renamed"))
        rename_tree(call, share, row_text(share, "name"), row_text(share, "former"));
    rows_for_each (share, call->in_doubt ? NULL : json_object_get(call->arguments, "trees")) {
        const json_t *tree = replica_current() ? call_show_share(call, share) : NULL;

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
