#include "mds/admin/staging.h"

#include <errno.h>
#include <stdio.h>

#include "mds/admin/replicas.h"
#include "mds/admin/snapshots.h"
#include "mds/check/screen.h"
#include "mds/core/directory_quotas.h"
#include "mds/services/replicas.h"
#include "mds/services/snapshots.h"

enum { INODES_PER_STEP = 1024 };

struct work {
    struct share share;
    struct replica_record replica;
    uint64_t next;    /* inode, as of the last step that was kept */
    uint64_t reached; /* by the step that runs; UINT64_MAX at the end */
};

/* ---- Beginning ---- */

/* Leaves in the record where the transfer stands, and returns in `origin` the tree that has got so far. */
static int resume_or_restart(struct admin_request *admin, struct work *work, uint64_t *origin)
{
    struct replica_record *replica = &work->replica;
    struct share base = {0};
    uint64_t as_of = 0;
    const char *goal;
    int error = admin_unpack(admin, "{s:s}", "goal", &goal);

    if (error || (error = admin_number(admin, "as_of", &as_of)) ||
        (json_object_get(admin->fields, "base") &&
         (error = admin_snapshot(admin, "base", work->share.id, &base))))
        return error;
    if (strlen(goal) >= REPLICA_GOAL_BYTES)
        return admin_refuse(admin, -EINVAL, "goal: it has at most %d bytes", REPLICA_GOAL_BYTES - 1);
    *origin = replica->staging;
    if (replica->staging && replica->base == base.id && strcmp(replica->goal, goal) == 0)
        return 0;
    *origin = base.id;
    *replica = (struct replica_record){replica->state, replica->as_of, replica->staging, base.id,
                                       .goal_as_of = as_of};
    snprintf(replica->goal, sizeof replica->goal, "%s", goal);
    return 0;
}

/* MIRROR3 */
static int stage(struct admin_request *admin)
{
    struct work *work = admin->context;
    struct mds *mds = admin->mds;
    struct share staging;
    uint64_t origin = 0;
    int error = admin_replica(admin, &work->share, &work->replica);

    if (!error && work->replica.state == REPLICA_FREEZING) /* MIRROR4 */
        return admin_refuse(admin, -EBUSY, "what share \"%s\" held is not kept yet; reverse it again",
                            work->share.record.name);
    if (error || (error = resume_or_restart(admin, work, &origin)) ||
        (error = store_may_grow(mds->store) ? share_number(admin->request, &staging) : -ENOSPC) ||
        (error = replica_drop_staging(mds, &work->replica)))
        return error;
    staging.record.flags = SHARE_STAGING;
    staging.record.replica = work->share.id;
    staging.record.copies = work->share.record.copies;
    work->replica.staging = staging.id;
    if ((error = share_save(mds, &staging)) || (error = replica_save(mds, work->share.id, &work->replica)) ||
        !origin)
        return error;
    return store_clone(mds->store, (struct tree_id){origin}, (struct tree_id){staging.id},
                       (struct tree_id){staging.id});
}

static int next_quota_item(struct store *store, struct tree_id tree, struct item *item)
{
    return store_next_until(store, tree, directory_quota_key(0), (struct key){0, KIND_UNCOUNTED, UINT64_MAX},
                            item);
}

/* -ENOENT after the last. */
static int uncharge_next(struct mds *mds, struct work *work)
{
    struct tree_id tree = {work->replica.staging};
    wire_attributes file;
    struct item item;
    int error = store_next_until(mds->store, tree, (struct key){work->reached, KIND_INODE, 0},
                                 (struct key){PLACE_END_OBJECT, 0, 0}, &item);

    if (error)
        return error;
    work->reached = item.key.object + 1;
    if (item.key.kind != KIND_INODE || (error = inode_read(mds, tree.number, item.key.object, &file)) ||
        !file.quota)
        return error;
    file.quota = 0;
    file.flags &= ~(uint32_t)FILE_QUOTA_TOP;
    return inode_save(mds, &file);
}

/* A former source's base may have directory quotas, which what arrives knows nothing of. Their records go
 * last, so that they tell whether this is done. */
static int strip_directory_quotas(struct admin_request *admin)
{
    struct work *work = admin->context;
    struct store *store = admin->mds->store;
    struct tree_id tree = {work->replica.staging};
    struct item item;
    int error = share_open(admin->request, tree.number);

    work->reached = work->next;
    if (!error)
        error = next_quota_item(store, tree, &item);
    for (unsigned i = 0; !error && i < INODES_PER_STEP && !store_step_full(store); i++) {
        if ((error = uncharge_next(admin->mds, work)) == -ENOENT &&
            (error = next_quota_item(store, tree, &item)) == 0)
            error = store_delete(store, tree, item.key);
    }
    if (error == -ENOENT)
        work->reached = UINT64_MAX;
    return error == -ENOENT ? 0 : error;
}

int admin_replica_begin(struct admin_request *admin)
{
    struct work work = {.next = ROOT_INODE};

    admin->context = &work;
    int error = admin_step(admin, stage);

    for (; !error && work.next != UINT64_MAX; work.next = work.reached) {
        error = admin_repeatable_step(admin, strip_directory_quotas);
        fiber_yield();
    }
    wire_place place = replica_place(&work.replica);

    return error ? error
                 : json_object_update_new(admin->answer, json_pack("{s:I, s:[I, i, I]}", "staging",
                                                                   (json_int_t)work.replica.staging, "place",
                                                                   (json_int_t)place.object, place.kind,
                                                                   (json_int_t)place.offset));
}

/* ---- Publishing ---- */

static int find_complete(struct admin_request *admin)
{
    struct work *work = admin->context;
    json_int_t staging;
    int error = admin_unpack(admin, "{s:I}", "staging", &staging);

    if (error || (error = admin_replica(admin, &work->share, &work->replica)))
        return error;
    if (!staging || work->replica.staging != (uint64_t)staging)
        return admin_refuse(admin, -ESTALE, "another transfer has taken its place");
    return place_is_end(replica_place(&work->replica))
               ? 0
               : admin_refuse(admin, -EINVAL, "the transfer is not complete");
}

static int discard(struct admin_request *admin)
{
    struct work *work = admin->context;
    int error = find_complete(admin);

    if (error || (error = replica_drop_staging(admin->mds, &work->replica)))
        return error;
    return replica_save(admin->mds, work->share.id, &work->replica);
}

/* MIRROR1 */
static int publish(struct admin_request *admin)
{
    struct work *work = admin->context;
    struct replica_record *replica = &work->replica;
    int error = find_complete(admin);

    if (error || (error = admin_replace_tree(admin, &work->share, replica->staging)) ||
        (error = admin_take_snapshot(admin, &work->share, replica->goal)) ||
        (error = replica_drop_staging(admin->mds, replica)))
        return error;
    return replica_save(admin->mds, work->share.id,
                        &(struct replica_record){REPLICA_FOLLOWING, .as_of = replica->goal_as_of});
}

int admin_replica_publish(struct admin_request *admin)
{
    struct pace pace = admin_pace(admin);
    struct work work = {0};

    admin->context = &work;
    int error = admin_repeatable_step(admin, find_complete);

    if (error)
        return error;
    if (screen_tree(admin->mds, work.replica.staging, work.replica.base, &pace).doubtful) {
        error = pace.stopped ? -ECANCELED : admin_step(admin, discard);
        return error ? error
                     : admin_refuse(admin, -EBADMSG,
                                    "what has arrived is no sound tree of files, and is thrown away; check "
                                    "the source's filesystem");
    }
    snapshot_rollback_begin(admin->mds, work.share.id);
    error = admin_decide(admin, publish);
    snapshot_rollback_end(admin->mds);
    return error;
}

int admin_replica_confirm(struct admin_request *admin)
{
    struct replica_record replica;
    struct share share;
    int error = admin_replica(admin, &share, &replica);

    if (error || (error = admin_number(admin, "as_of", &replica.as_of)) ||
        (error = replica_drop_staging(admin->mds, &replica)))
        return error;
    return replica_save(admin->mds, share.id, &replica);
}
