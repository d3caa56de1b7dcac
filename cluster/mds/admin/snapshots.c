#include "mds/admin/snapshots.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <strings.h>

#include "mds/admin/request.h"
#include "mds/admin/shares.h"
#include "mds/core/format.h"
#include "mds/core/reaper.h"
#include "mds/core/request.h"
#include "mds/core/server.h"
#include "mds/core/shares.h"
#include "mds/core/snapshot_locks.h"
#include "mds/services/recount.h"
#include "mds/services/snapshots.h"

static int explain(struct admin_request *admin, const struct share *share, int error)
{
    if (error != -EMLINK)
        return error;
    return admin_refuse(admin, error, "share \"%s\" has used up its snapshots' numbers", share->record.name);
}

/* The directory of snapshots changes. The caller saves the share. */
static void touch_listing(struct admin_request *admin, struct share *share)
{
    share->record.snapshots_changed = MAX(share->record.snapshots_changed + 1, admin->request->now);
    /* While a replica is published, no head has a token in it, and a claim would wait for that to end. */
    if (admin->mds->held_share != share->id)
        request_claim(
            admin->request,
            &(wire_attributes){.handle = {admin->mds->setup.volume->id, share->id, SNAPSHOTS_INODE, 0}},
            CLAIM_CHANGE);
}

static int check_name(struct admin_request *admin, const char *name)
{
    bool plain = *name && strlen(name) <= WIRE_NAME_MAX && strcmp(name, ".") != 0 && strcmp(name, "..") != 0;

    for (const unsigned char *byte = (const void *)name; *byte; byte++)
        plain &= *byte >= ' ' && *byte != 0x7f && *byte != '/';
    if (plain)
        return 0;
    return admin_refuse(admin, -EINVAL,
                        "a snapshot's name has 1 to %d bytes and no slash or control character, and "
                        "is not \".\" or \"..\"",
                        WIRE_NAME_MAX);
}

static int check_room(struct admin_request *admin, struct share *share, const char *name)
{
    struct share other = {.id = share->id};
    unsigned count = 0;
    int error;

    for (; (error = snapshot_next(admin->mds, &other)) == 0; count++) {
        if (strcasecmp(other.record.name, name) == 0)
            return admin_refuse(admin, -EEXIST, "share \"%s\" already has a snapshot \"%s\"",
                                share->record.name, other.record.name);
    }
    if (error != -ENOENT)
        return error;
    if (count >= SNAPSHOTS_MAX)
        return admin_refuse(admin, -EMLINK, "share \"%s\" has %d snapshots, which is the most; delete one",
                            share->record.name, SNAPSHOTS_MAX);
    return 0;
}

/* 0 seconds if the request asks for none. */
static int read_lock(struct admin_request *admin, uint64_t *seconds)
{
    *seconds = 0;
    int error = admin_number(admin, "lock_seconds", seconds);

    if (error || !*seconds)
        return error;
    if (*seconds > LOCK_SECONDS_MAX)
        return admin_refuse(admin, -EINVAL, "a lock lasts for at most %d days", LOCK_SECONDS_MAX / 86400);
    return admin_need_format_2(admin, "locked snapshots");
}

int admin_take_snapshot(struct admin_request *admin, struct share *share, const char *name)
{
    struct share snapshot = {0};
    uint64_t seconds = 0;
    int error = check_name(admin, name);

    if (error || (error = check_room(admin, share, name)) || (error = read_lock(admin, &seconds)))
        return error;
    touch_listing(admin, share);
    error = explain(admin, share, snapshot_add(admin->request, share, 0, name, &snapshot.id));
    if (error || !seconds || (error = share_read(admin->mds, snapshot.id, &snapshot)))
        return error;
    return snapshot_lock(admin->mds, &snapshot, seconds);
}

static bool is_chosen(const struct admin_request *admin, const struct share *share)
{
    const json_t *excepted = json_object_get(admin->fields, "except");

    for (size_t i = 0; i < json_array_size(excepted); i++) {
        const char *name = json_string_value(json_array_get(excepted, i));

        if (name && strcmp(name, share->record.name) == 0)
            return false;
    }
    return !admin->share || admin->share == share->id;
}

static int for_each_chosen(struct admin_request *admin,
                           int (*act)(struct admin_request *admin, struct share *share, const char *name))
{
    const char *name = json_string_value(json_object_get(admin->fields, "name"));
    struct share share = {0};
    int error;

    while ((error = share_next(admin->mds, &share)) == 0) {
        error = is_chosen(admin, &share) ? act(admin, &share, name) : 0;
        if (error == -E2BIG)
            return admin_refuse(admin, error,
                                "there are too many shares for one instant; take their snapshots one by one");
        if (error)
            return error;
    }
    return error == -ENOENT ? 0 : error;
}

static int take_chosen(struct request *request, void *context)
{
    struct admin_request *admin = context;

    (void)request;
    *admin->reason = '\0'; /* of an attempt that was undone */
    return for_each_chosen(admin, admin_take_snapshot);
}

static int choose(struct admin_request *admin)
{
    struct share share = {0};
    const char *name;
    int error = admin_unpack(admin, "{s:s}", "name", &name);

    if (error || (error = check_name(admin, name)) || (error = read_lock(admin, &(uint64_t){0})) ||
        (json_object_get(admin->fields, "share") && (error = admin_share(admin, "share", &share))))
        return error;
    admin->share = share.id;
    return 0;
}

int admin_snapshot_create(struct admin_request *admin)
{
    int error = admin_step(admin, choose);

    if (error)
        return error;
    struct range shares = admin->share ? range_of(admin->share) : RANGE_ALL;

    return snapshot_with_barrier(admin->request, shares, request_decide, take_chosen, admin);
}

int dry_run_snapshot_create(struct admin_request *admin)
{
    int error = choose(admin);

    return error ? error : for_each_chosen(admin, check_room);
}

static int find_both(struct admin_request *admin, struct share *share, struct share *snapshot)
{
    int error = admin_share(admin, "share", share);

    return error ? error : admin_snapshot(admin, "name", share->id, snapshot);
}

int admin_refuse_if_locked(struct admin_request *admin, const struct share *snapshot)
{
    uint64_t seconds;
    int error = snapshot_lock_left(admin->mds, snapshot, &seconds);

    if (error || !seconds)
        return error;
    return admin_refuse(admin, -EPERM,
                        "snapshot \"%s\" is locked for another %" PRIu64 " d %" PRIu64 " h %" PRIu64
                        " min %" PRIu64 " s, and nobody can shorten that",
                        snapshot->record.name, seconds / 86400, seconds / 3600 % 24, seconds / 60 % 60,
                        seconds % 60);
}

int admin_snapshot_lock(struct admin_request *admin)
{
    struct share snapshot;
    uint64_t seconds = 0;
    uint64_t left = 0;
    int error = find_both(admin, &(struct share){0}, &snapshot);

    if (error || (error = read_lock(admin, &seconds)) ||
        (error = snapshot_lock_left(admin->mds, &snapshot, &left)))
        return error;
    if (seconds < left)
        return admin_refuse_if_locked(admin, &snapshot);
    if (!seconds)
        return admin_refuse(admin, -EINVAL, "a lock lasts for at least a second");
    return admin->is_dry_run ? 0 : snapshot_lock(admin->mds, &snapshot, seconds);
}

int admin_locks_show(struct admin_request *admin)
{
    uint64_t seconds;
    int error = snapshot_lock_left(admin->mds, NULL, &seconds);

    return error ? error : json_object_set_new(admin->answer, "seconds_locked", json_count(seconds));
}

int admin_drop_snapshot(struct admin_request *admin, struct share *share, struct share *snapshot)
{
    int error = admin_refuse_if_locked(admin, snapshot);

    if (error)
        return error;
    touch_listing(admin, share);
    return (error = share_save(admin->mds, share)) ? error : share_mark_deleted(admin->mds, snapshot);
}

static int mark_deleted(struct admin_request *admin)
{
    struct share share;
    struct share snapshot;
    int error = find_both(admin, &share, &snapshot);

    if (error)
        return error;
    admin->share = snapshot.id;
    return admin_drop_snapshot(admin, &share, &snapshot);
}

int admin_snapshot_delete(struct admin_request *admin)
{
    int error = admin_decide(admin, mark_deleted);

    if (!error && admin->share)
        share_recall(admin->mds, range_of(admin->share), CLAIM_DOOM);
    return error;
}

static int find_rolled(struct admin_request *admin)
{
    struct share share;
    int error = find_both(admin, &share, &(struct share){0});

    admin->share = error ? 0 : share.id;
    return error ? error : admin_refuse_if_replica(admin, &share);
}

/* What the share held goes to a tree that is deleted from birth. */
int admin_replace_tree(struct admin_request *admin, struct share *share, uint64_t tree)
{
    struct mds *mds = admin->mds;
    uint64_t aside = 0;

    reaper_note_deleted_share(mds);
    reaper_set_trash(mds, true);
    snapshot_count_rollback(mds);
    reaper_call(mds);
    recount_call(mds);
    int error = explain(admin, share, snapshot_add_record(admin->request, share, SHARE_DELETED, "", &aside));

    return error ? error
                 : store_clone(mds->store, (struct tree_id){tree}, (struct tree_id){share->id},
                               (struct tree_id){aside});
}

static int swap_trees(struct admin_request *admin)
{
    struct share share;
    struct share snapshot;
    int error = find_both(admin, &share, &snapshot);

    if (error || share.id != admin->share)
        return error ? error : -ESTALE;
    if ((error = admin_refuse_if_replica(admin, &share)) ||
        (share.record.flags & SHARE_MIXED && (error = admin_rewrite_mixed(admin, &share))))
        return error;
    return admin_replace_tree(admin, &share, snapshot.id);
}

int admin_snapshot_rollback(struct admin_request *admin)
{
    struct mds *mds = admin->mds;
    int error = admin_step(admin, find_rolled);

    if (error)
        return error;
    snapshot_rollback_begin(mds, admin->share);
    error = admin_decide(admin, swap_trees);
    snapshot_rollback_end(mds);
    return error;
}

int admin_snapshot_clone(struct admin_request *admin)
{
    struct share origin;
    struct share snapshot;
    struct share clone;
    const char *name;
    int error = find_both(admin, &origin, &snapshot);

    if (error || (error = admin_unpack(admin, "{s:s}", "new_share", &name)))
        return error;
    error = store_may_grow(admin->mds->store) ? share_add(admin->request, name, &clone) : -ENOSPC;
    if (error)
        return error == -EEXIST ? admin_refuse(admin, error, "there is already a share \"%s\"", name) : error;
    clone.record.copies = origin.record.copies;
    reaper_set_trash(admin->mds, true);
    reaper_call(admin->mds);
    recount_call(admin->mds);
    error = origin.record.flags & SHARE_MIXED ? admin_rewrite_mixed(admin, &clone)
                                              : share_save(admin->mds, &clone);
    return error ? error
                 : store_clone(admin->mds->store, (struct tree_id){snapshot.id}, (struct tree_id){clone.id},
                               (struct tree_id){clone.id});
}
