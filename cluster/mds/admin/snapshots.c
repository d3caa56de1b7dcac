#include "mds/admin/snapshots.h"

#include <errno.h>
#include <stdio.h>
#include <strings.h>

#include "mds/admin/request.h"
#include "mds/admin/shares.h"
#include "mds/core/format.h"
#include "mds/core/reaper.h"
#include "mds/core/request.h"
#include "mds/core/server.h"
#include "mds/core/shares.h"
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
    request_claim(admin->request,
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

static int take_named(struct admin_request *admin, struct share *share, const char *name)
{
    int error = check_room(admin, share, name);

    if (error)
        return error;
    touch_listing(admin, share);
    return explain(admin, share, snapshot_add(admin->request, share, 0, name, &(uint64_t){0}));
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
    return for_each_chosen(admin, take_named);
}

static int choose(struct admin_request *admin)
{
    struct share share = {0};
    const char *name;
    int error = admin_unpack(admin, "{s:s}", "name", &name);

    if (error || (error = check_name(admin, name)) ||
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

static int mark_deleted(struct admin_request *admin)
{
    struct share share;
    struct share snapshot;
    int error = find_both(admin, &share, &snapshot);

    if (error)
        return error;
    admin->share = snapshot.id;
    touch_listing(admin, &share);
    return (error = share_save(admin->mds, &share)) ? error : share_mark_deleted(admin->mds, &snapshot);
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
    return error;
}

/* What the share held goes to a tree that is deleted from birth. */
static int swap_trees(struct admin_request *admin)
{
    struct mds *mds = admin->mds;
    struct share share;
    struct share snapshot;
    uint64_t aside = 0;
    int error = find_both(admin, &share, &snapshot);

    if (error || share.id != admin->share)
        return error ? error : -ESTALE;
    reaper_note_deleted_share(mds);
    reaper_set_trash(mds, true);
    snapshot_count_rollback(mds);
    reaper_call(mds);
    recount_call(mds);
    error = explain(admin, &share, snapshot_add_record(admin->request, &share, SHARE_DELETED, "", &aside));
    if (!error && share.record.flags & SHARE_MIXED)
        error = admin_rewrite_mixed(admin, &share);
    return error ? error
                 : store_clone(mds->store, (struct tree_id){snapshot.id}, (struct tree_id){share.id},
                               (struct tree_id){aside});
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
