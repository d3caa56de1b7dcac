#include "mds/admin/replicas.h"

#include <errno.h>

#include "base/text.h"
#include "mds/admin/shares.h"
#include "mds/admin/snapshots.h"
#include "mds/core/logs.h"
#include "mds/core/reaper.h"
#include "mds/core/usage.h"
#include "mds/maintenance/maintenance.h"
#include "mds/services/replicas.h"
#include "mds/services/snapshots.h"

int admin_replica(struct admin_request *admin, struct share *share, struct replica_record *replica)
{
    int error = admin_share(admin, "share", share);

    if (error || (error = replica_read(admin->mds, share->id, replica)) != -ENOENT)
        return error;
    return admin_refuse(admin, -ENOTSUP, "share \"%s\" is no replica", share->record.name);
}

static int list_held(struct admin_request *admin, uint64_t share, const char *prefix)
{
    struct share snapshot = {.id = share};
    int error;

    admin_list(admin, "snapshots", NULL);
    while ((error = snapshot_next(admin->mds, &snapshot)) == 0) {
        if (begins(snapshot.record.name, prefix))
            admin_list(admin, "snapshots",
                       json_pack("{s:o, s:I}", "name", json_text(snapshot.record.name), "tree",
                                 (json_int_t)snapshot.id));
    }
    return error == -ENOENT ? 0 : error;
}

int admin_replica_show(struct admin_request *admin)
{
    static const char *const states[] = {"empty", "freezing", "diverged", "following"};
    struct replica_record replica;
    struct share share;
    const char *prefix;
    int error = admin_unpack(admin, "{s:s}", "prefix", &prefix);

    if (error || (error = admin_share(admin, "share", &share)) ||
        (error = list_held(admin, share.id, prefix)))
        return error;
    error = replica_read(admin->mds, share.id, &replica);
    if (error && error != -ENOENT)
        return error;
    return json_object_update_new(
        admin->answer,
        json_pack("{s:b, s:s, s:I, s:o, s:o, s:I}", "clients_busy",
                  !maintenance_idle(admin->mds, LEASE_DURATION), "state",
                  error ? "none" : states[replica.state % COUNT_OF(states)], "filesystem",
                  (json_int_t)admin->mds->setup.volume->id, "as_of", json_count(replica.as_of), "goal",
                  json_text(replica.staging ? replica.goal : ""), "base", (json_int_t)replica.base));
}

/* From here on no head is granted a write. */
static int freeze(struct admin_request *admin)
{
    struct share share;
    int error = admin_share(admin, "share", &share);

    if (error || (error = admin_need_format_2(admin, "replicas")))
        return error;
    admin->share = share.id;
    if (share.record.flags & SHARE_REPLICA)
        return 0;
    share.record.flags |= SHARE_REPLICA;
    error = replica_save(admin->mds, share.id, &(struct replica_record){.state = REPLICA_FREEZING});
    return error ? error : share_save(admin->mds, &share);
}

/* MIRROR4 */
static int keep_what_it_holds(struct admin_request *admin)
{
    struct replica_record replica;
    struct usage_record usage;
    struct share share;
    const char *name;
    int error = admin_unpack(admin, "{s:s}", "keep", &name);

    if (error || (error = admin_replica(admin, &share, &replica)) || replica.state != REPLICA_FREEZING ||
        (error = usage_read(admin->mds, (struct tree_id){share.id}, account_of(ACCOUNT_SHARE, 0), &usage)))
        return error;
    replica.state = usage.files > 1 || share.record.last_snapshot ? REPLICA_DIVERGED : REPLICA_EMPTY;
    if (replica.state == REPLICA_DIVERGED && (error = admin_take_snapshot(admin, &share, name)))
        return error;
    json_object_set_new(admin->answer, "kept", json_boolean(replica.state == REPLICA_DIVERGED));
    return replica_save(admin->mds, share.id, &replica);
}

/* Heads flush what they have written as they give their tokens back. */
int admin_replica_adopt(struct admin_request *admin)
{
    int error = admin_step(admin, freeze);

    if (error)
        return error;
    share_recall(admin->mds, range_of(admin->share), 0);
    logs_catch_up(admin->mds);
    return admin_step(admin, keep_what_it_holds);
}

static int thaw(struct admin_request *admin)
{
    struct replica_record replica;
    struct share share;
    int error = admin_share(admin, "share", &share);

    admin->share = error ? 0 : share.id;
    if (error || !(share.record.flags & SHARE_REPLICA) || (error = admin_replica(admin, &share, &replica)) ||
        (error = replica_drop_staging(admin->mds, &replica)) ||
        (error = store_delete(admin->mds->store, TREE_CATALOG, replica_key_of(share.id))))
        return error;
    share.record.flags &= ~(uint32_t)SHARE_REPLICA;
    reaper_set_trash(admin->mds, true);
    return share.record.flags & SHARE_MIXED ? admin_rewrite_mixed(admin, &share)
                                            : share_save(admin->mds, &share);
}

/* Heads have cached that its files are read-only. */
int admin_replica_release(struct admin_request *admin)
{
    int error = admin_step(admin, thaw);

    if (!error)
        share_recall(admin->mds, range_of(admin->share), 0);
    return error;
}

static bool is_kept(const struct admin_request *admin, const struct share *snapshot)
{
    const json_t *kept = json_object_get(admin->fields, "keep");

    for (size_t i = 0; i < json_array_size(kept); i++) {
        const char *name = json_string_value(json_array_get(kept, i));

        if (name && strcmp(name, snapshot->record.name) == 0)
            return true;
    }
    return snapshot_lingers(admin->mds, snapshot->id);
}

/* What is locked, or too much for one transaction, is left for a later time. */
int admin_snapshot_prune(struct admin_request *admin)
{
    struct share share = {0};
    const char *prefix;
    int error = admin_unpack(admin, "{s:s}", "prefix", &prefix);

    if (error || (error = admin_share(admin, "share", &share)))
        return error;
    struct share snapshot = {.id = share.id};

    while (!error && !store_step_full(admin->mds->store) &&
           (error = snapshot_next(admin->mds, &snapshot)) == 0) {
        if (begins(snapshot.record.name, prefix) && !is_kept(admin, &snapshot) &&
            (error = admin_drop_snapshot(admin, &share, &snapshot)) == -EPERM)
            error = 0;
    }
    return error == -ENOENT ? 0 : error;
}
