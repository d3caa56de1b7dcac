/* Operations on shares. A share's tree is there before any head serves it, and goes only after none does. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "appliance/admin/call.h"
#include "appliance/admin/handlers.h"
#include "appliance/config/rules.h"
#include "appliance/services/turn.h"

static const char SET_OPTIONS[] =
    "UPDATE shares SET comment = coalesce(trim(:comment), comment), networks = coalesce(:networks, networks),"
    "  read_only = coalesce(:read_only, read_only), root_squash = coalesce(:root_squash, root_squash),"
    "  nfs = coalesce(:nfs, nfs), smb = coalesce(:smb, smb), smb_signing = coalesce(:smb_signing, "
    "smb_signing),"
    "  nfs_security = coalesce(:nfs_security, nfs_security),"
    "  smb_encryption = coalesce(:smb_encryption, smb_encryption),"
    "  sync_on_write = coalesce(:sync_on_write, sync_on_write),"
    "  time_machine = coalesce(:time_machine, time_machine), guest = coalesce(:guest, guest),"
    "  defragment_every = coalesce(:defragment_every, defragment_every),"
    "  defragmented = iif(:defragment_every AND NOT defragment_every, unixepoch(), defragmented),"
    "  sync_on_close = coalesce(:sync_on_close, sync_on_close) WHERE name = :name";

/* A tree that is there already is one whose share a rollback took away: it comes back with its files. */
static int make_tree(struct lernas *session, const char *filesystem, const char *name, uint32_t mode)
{
    struct lernas_handle root;
    int error = lernas_share_create(session, filesystem, name, mode);

    if (error || (mode & S_IWOTH))
        return error == -EEXIST ? 0 : error;
    error = lernas_root(session, filesystem, name, &root);
    return error ? error
                 : lernas_setattr(session, NULL, &root, LERNAS_SET_GID,
                                  &(struct lernas_attributes){.gid = USERS_GID}, NULL);
}

bool shares_make_trees(struct call *call)
{
    json_t *shares = config_rows(call->config, "SELECT shares.*, share_mode FROM shares, cluster", NULL);

    rows_for_each (share, shares) {
        const char *name = row_text(share, "name");
        const char *filesystem = row_text(share, "filesystem");

        /* A filesystem that comes with the same import is not served yet, and brings its trees along. */
        if (rows_find(call_table(call, "shares"), "name", name) ||
            !rows_find(call_table(call, "filesystems"), "name", filesystem))
            continue;
        if (!call_connect(call))
            return false;
        turn_unlock();

        int error = make_tree(call->session, filesystem, name,
                              (uint32_t)strtoul(row_text(share, "share_mode"), NULL, 8));

        turn_lock();
        if (error)
            return call_refuse(call, NULL, "share \"%s\" cannot be made in \"%s\": %s", name, filesystem,
                               strerror(-error));
    }
    return true;
}

static bool refuse_if_deleting(struct call *call)
{
    const char *name = call_text(call, "name");

    return !row_flag(rows_find(call_table(call, "shares"), "name", name), "deleting") ||
           call_refuse(call, "name", "share \"%s\" is being deleted; if that was cut short, delete it again",
                       name);
}

static bool add_share(struct call *call)
{
    json_t *first = json_object_get(json_array_get(call_table(call, "filesystems"), 0), "name");

    if (!first)
        return call_refuse(call, NULL, "there is no filesystem yet; run \"lernas volume create\" first");
    if (!call_has(call, "filesystem"))
        json_object_set(call->arguments, "filesystem", first);
    return refuse_if_deleting(call) && call_check(call, "shares") &&
           call_run(call, "INSERT INTO shares (name, filesystem, networks, root_squash)"
                          "  SELECT :name, :filesystem, share_networks, share_root_squash FROM cluster") &&
           call_run(call, SET_OPTIONS) && shares_make_trees(call);
}

/* The filesystem keeps a share's number of copies, so no import or rollback can take copies away. */
static json_t *set_copies(struct call *call)
{
    json_object_set(call->arguments, "share", json_object_get(call->arguments, "name"));
    return call_share_request(call,
                              call_pass(call, json_pack("{s:s}", "do", "share-set"), "copies", "copies"));
}

bool handle_share_create(struct call *call)
{
    const char *name = call_text(call, "name");

    if (!call_change(call, add_share))
        return false;
    if (call_has(call, "copies") && !set_copies(call))
        return call_refuse(call, "copies",
                           "share \"%s\" is served, but with the volume's number of copies: %s", name,
                           call->refusal.reason);
    return call_say(call, "share \"%s\" is served", name);
}

/* A clone admits the clients that its origin admits, and no others. */
static bool add_clone(struct call *call)
{
    const json_t *origin = call_find(call, "shares", "share", "share");
    json_t *row = config_keep(call->config, json_deep_copy(origin));

    if (!origin)
        return false;
    json_object_set(row, "name", json_object_get(call->arguments, "new-share"));
    if (!rules_check_row(call->settings, "shares", row, &call->refusal))
        return call_refuse(call, "new-share", "%s", call->refusal.reason);
    /* An edit may be made again, but the tree is cloned once. */
    if (!call_has(call, "cloned") &&
        !call_share_request(call,
                            json_pack("{s:s, s:s, s:s}", "do", "snapshot-clone", "name",
                                      call_text(call, "name"), "new_share", call_text(call, "new-share"))))
        return false;
    json_object_set_new(call->arguments, "cloned", json_true());
    return call_run(call,
                    "CREATE TEMPORARY TABLE clone AS SELECT * FROM shares WHERE name = :share;"
                    "UPDATE clone SET name = :new_share, comment = '', read_only = FALSE, deleting = FALSE;"
                    "INSERT INTO shares SELECT * FROM clone; DROP TABLE clone");
}

bool handle_snapshot_clone(struct call *call)
{
    return call_change(call, add_clone) &&
           call_say(call, "share \"%s\" is served", call_text(call, "new-share"));
}

static bool set_options(struct call *call)
{
    return call_find(call, "shares", "share", "name") && refuse_if_deleting(call) &&
           call_run(call, SET_OPTIONS);
}

bool handle_share_set(struct call *call)
{
    const json_t *share = call_find(call, "shares", "share", "name");

    if (!share || (call_has(call, "copies") && !set_copies(call)))
        return false;
    return call_change(call, set_options) &&
           call_say(call, "share \"%s\" is changed", call_text(call, "name"));
}

bool handle_share_usage(struct call *call)
{
    json_t *rows = call_gather(call, json_pack("{s:s}", "do", "share-show"), NULL);

    rows_for_each (row, rows) {
        const json_t *share = rows_find(call_table(call, "shares"), "name", row_text(row, "share"));
        const json_t *volume =
            rows_find(call_table(call, "filesystems"), "name", row_text(share, "filesystem"));

        json_object_set(row, "name", json_object_get(row, "share"));
        if (!row_number(row, "copies"))
            json_object_set(row, "copies", json_object_get(volume, "copies"));
    }
    return rows && call_answer(call, json_incref(rows));
}

bool shares_start_job(struct call *call, json_t *request, const char *begun)
{
    const json_t *answer = call_share_request(call, request);

    return answer && jobs_follow(call, row_text(call_find(call, "shares", "share", "share"), "filesystem"),
                                 answer, begun);
}

bool handle_share_defragment(struct call *call)
{
    json_object_set(call->arguments, "share", json_object_get(call->arguments, "name"));
    return shares_start_job(call, json_pack("{s:s}", "do", "defragment"),
                            "the share's files are being rewritten");
}

static bool withdraw_share(struct call *call)
{
    const json_t *share = call_find(call, "shares", "share", "name");

    if (!share)
        return false;
    if (!row_flag(call->arguments, "yes"))
        return call_refuse(call, "yes",
                           "every file in share \"%s\" would be lost for good; add --yes to delete it",
                           row_text(share, "name"));
    json_object_set(call->arguments, "filesystem", json_object_get(share, "filesystem"));
    json_object_set(call->arguments, "export_id", json_object_get(share, "export_id"));
    return call_connect(call) && call_run(call, "UPDATE shares SET deleting = TRUE WHERE name = :name");
}

static bool forget_share(struct call *call)
{
    return call_run(call, "DELETE FROM shares WHERE export_id = :export_id");
}

/* The name stays taken until the files are gone, so a new share of that name can never inherit them. */
bool handle_share_delete(struct call *call)
{
    const char *name = call_text(call, "name");
    int error = 0;

    if (!call_change(call, withdraw_share))
        return false;
    /* Another deletion may have finished meanwhile, and the name be a new share's by now. */
    if (rows_find_number(call_table(call, "shares"), "export_id", row_number(call->arguments, "export_id"))) {
        turn_unlock();
        error = lernas_share_delete(call->session, call_text(call, "filesystem"), name);
        turn_lock();
    }
    if (error && error != -ENOENT)
        return call_refuse(call, NULL,
                           "share \"%s\" is no longer served, but its files remain (%s); delete it again",
                           name, strerror(-error));
    return call_change(call, forget_share) && call_say(call, "share \"%s\" is deleted", name);
}

bool handle_share_list(struct call *call)
{
    return call_answer(call, json_incref(call_table(call, "shares")));
}
