#include "mds/services/snapshots.h"

#include <errno.h>
#include <stdio.h>
#include <strings.h>

#include "mds/core/inodes.h"
#include "mds/core/tokens.h"
#include "mds/maintenance/rewrite.h"

struct cut {
    order_handler *take;
    uint64_t connections;
    uint64_t snapshot;
};

static uint64_t count_connections(struct mds *mds)
{
    uint64_t sum = 0;

    sessions_for_each (session, mds)
        sum += session->connection;
    return sum;
}

/* A head that has connected since the cut began knows nothing of it. */
static int take_in_cut(struct order *order)
{
    const struct cut *cut = order->context;
    int error = cut->take(order);

    return !error && cut->connections != count_connections(order->mds) ? -ENETRESET : error;
}

/* The checkpoint leaves few changed nodes, which a clone copies instead of sharing them. */
static int with_cut(struct order *order, struct range shares,
                    int (*run)(struct order *order, order_handler *step), struct cut *cut)
{
    struct mds *mds = order->mds;
    void *outer = order->context;
    int error;

    order->context = cut;
    mutex_lock(&mds->cutting);
    store_checkpoint(mds->store);
    do {
        cut->connections = count_connections(mds);
        error = tokens_ask_all(mds, &(wire_recall){.kind = RECALL_BARRIER, .range = range_to_wire(shares)})
                    ? run(order, take_in_cut)
                    : -ENETRESET;
        sessions_for_each (session, mds) {
            if (session->channel)
                session_post(session, &(wire_downward){.kind = DOWN_BARRIER_END});
        }
    } while (error == -ENETRESET && mds_sleep(mds, LEASE_RENEWAL) && !request_cancelled(order->request));
    mutex_unlock(&mds->cutting);
    order->context = outer;
    return error;
}

/* Numbers and saves the record of a tree that belongs to a share. */
static int add_record(struct order *order, struct share *share, uint32_t flags, const char *name,
                      uint64_t *id)
{
    if (share->record.last_snapshot == SHARE_STEP - 1)
        return order_refuse(order, -EMLINK, "share \"%s\" has used up its snapshots' numbers",
                            share->record.name);
    struct share snapshot = {
        share->id + ++share->record.last_snapshot,
        {.flags = flags, .created = order->request->now, .copies = share->record.copies}};
    int error = share_save(order->mds, share);

    snprintf(snapshot.record.name, sizeof snapshot.record.name, "%s", name);
    *id = snapshot.id;
    return error ? error : share_save(order->mds, &snapshot);
}

static int add_snapshot(struct order *order, struct share *share, uint32_t flags, const char *name,
                        uint64_t *id)
{
    struct store *store = order->mds->store;
    int error = store_may_grow(store) ? add_record(order, share, flags, name, id) : -ENOSPC;

    return error ? error
                 : store_clone(store, (struct tree_id){share->id}, (struct tree_id){*id},
                               (struct tree_id){*id});
}

/* The directory of snapshots changes. The caller saves the share. */
static void touch_listing(struct order *order, struct share *share)
{
    share->record.snapshots_changed = MAX(share->record.snapshots_changed + 1, order->request->now);
    request_claim(order->request,
                  &(wire_attributes){.handle = {order->mds->setup.volume->id, share->id, SNAPSHOTS_INODE, 0}},
                  CLAIM_CHANGE);
}

static int check_name(struct order *order, const char *name)
{
    bool plain = *name && strlen(name) <= WIRE_NAME_MAX && strcmp(name, ".") != 0 && strcmp(name, "..") != 0;

    for (const unsigned char *byte = (const void *)name; *byte; byte++)
        plain &= *byte >= ' ' && *byte != 0x7f && *byte != '/';
    return plain ? 0
                 : order_refuse(order, -EINVAL,
                                "a snapshot's name has 1 to %d bytes and no slash or control character, and "
                                "is not \".\" or \"..\"",
                                WIRE_NAME_MAX);
}

static int check_room(struct order *order, struct share *share, const char *name)
{
    struct share other = {.id = share->id};
    unsigned count = 0;
    int error;

    for (; (error = snapshot_next(order->mds, &other)) == 0; count++) {
        if (strcasecmp(other.record.name, name) == 0)
            return order_refuse(order, -EEXIST, "share \"%s\" already has a snapshot \"%s\"",
                                share->record.name, other.record.name);
    }
    if (error != -ENOENT)
        return error;
    if (count >= SNAPSHOTS_MAX)
        return order_refuse(order, -EMLINK, "share \"%s\" has %d snapshots, which is the most; delete one",
                            share->record.name, SNAPSHOTS_MAX);
    return 0;
}

static int take_named(struct order *order, struct share *share, const char *name)
{
    int error = check_room(order, share, name);

    if (error)
        return error;
    touch_listing(order, share);
    return add_snapshot(order, share, 0, name, &(uint64_t){0});
}

static bool is_chosen(const struct order *order, const struct share *share)
{
    const json_t *excepted = json_object_get(order->fields, "except");

    for (size_t i = 0; i < json_array_size(excepted); i++) {
        const char *name = json_string_value(json_array_get(excepted, i));

        if (name && strcmp(name, share->record.name) == 0)
            return false;
    }
    return !order->share || order->share == share->id;
}

static int for_each_chosen(struct order *order,
                           int (*act)(struct order *order, struct share *share, const char *name))
{
    const char *name = json_string_value(json_object_get(order->fields, "name"));
    struct share share = {0};
    int error;

    while ((error = share_next(order->mds, &share)) == 0) {
        if (is_chosen(order, &share) && (error = act(order, &share, name)))
            return error == -E2BIG
                       ? order_refuse(
                             order, error,
                             "there are too many shares for one instant; take their snapshots one by one")
                       : error;
    }
    return error == -ENOENT ? 0 : error;
}

static int take_chosen(struct order *order)
{
    return for_each_chosen(order, take_named);
}

static int choose(struct order *order)
{
    struct share share = {0};
    const char *name;
    int error = order_unpack(order, "{s:s}", "name", &name);

    if (error || (error = check_name(order, name)) ||
        (json_object_get(order->fields, "share") && (error = order_share(order, "share", &share))))
        return error;
    order->share = share.id;
    return 0;
}

int order_snapshot_create(struct order *order)
{
    int error = order_step(order, choose);

    return error ? error
                 : with_cut(order, order->share ? range_of(order->share) : RANGE_ALL, order_decide,
                            &(struct cut){.take = take_chosen});
}

int rehearse_snapshot_create(struct order *order)
{
    int error = choose(order);

    return error ? error : for_each_chosen(order, check_room);
}

static wire_handle root_of(uint64_t share)
{
    return (wire_handle){.share = share, .inode = ROOT_INODE};
}

static int take_hidden(struct order *order)
{
    struct cut *cut = order->context;
    struct share share;
    int error =
        share_in_use(order->mds, order->share) ? share_read(order->mds, order->share, &share) : -ESTALE;

    return error ? error : add_snapshot(order, &share, SHARE_HIDDEN, "", &cut->snapshot);
}

/* Nothing waits between the end of the step and the keeping, so the reaper cannot come between. */
static int run_and_keep(struct order *order, order_handler *step)
{
    const struct cut *cut = order->context;
    int error = order_step(order, step);
    wire_handle root = root_of(cut->snapshot);

    if (!error)
        file_state_get(order->mds, &root)->pin_count++;
    return error;
}

int snapshot_borrow(struct order *order, uint64_t share, uint64_t *snapshot)
{
    struct cut cut = {.take = take_hidden};
    uint64_t outer = order->share;

    order->share = share;
    int error = with_cut(order, range_of(share), run_and_keep, &cut);

    order->share = outer;
    *snapshot = error ? 0 : cut.snapshot;
    return error;
}

void snapshot_let_go(struct mds *mds, uint64_t snapshot)
{
    wire_handle root = root_of(snapshot);

    mds->shares_deleted = true;
    file_state_let_go(mds, &root);
}

static int find_both(struct order *order, struct share *share, struct share *snapshot)
{
    int error = order_share(order, "share", share);

    return error ? error : order_snapshot(order, "name", share->id, snapshot);
}

static int mark_deleted(struct order *order)
{
    struct share share;
    struct share snapshot;
    int error = find_both(order, &share, &snapshot);

    if (error)
        return error;
    order->share = snapshot.id;
    touch_listing(order, &share);
    return (error = share_save(order->mds, &share)) ? error : share_mark_deleted(order->mds, &snapshot);
}

int order_snapshot_delete(struct order *order)
{
    int error = order_decide(order, mark_deleted);

    if (!error && order->share)
        share_recall(order->mds, range_of(order->share), CLAIM_DOOM);
    return error;
}

static int find_rolled(struct order *order)
{
    struct share share;
    int error = find_both(order, &share, &(struct share){0});

    order->share = error ? 0 : share.id;
    return error;
}

/* What the share held goes to a tree that is deleted from birth. */
static int swap_trees(struct order *order)
{
    struct mds *mds = order->mds;
    struct share share;
    struct share snapshot;
    uint64_t aside = 0;
    int error = find_both(order, &share, &snapshot);

    if (error || share.id != order->share)
        return error ? error : -ESTALE;
    mds->shares_deleted = mds->has_trash = true;
    mds->rollbacks++;
    reaper_call(mds);
    error = add_record(order, &share, SHARE_DELETED, "", &aside);
    if (!error && share.record.flags & SHARE_MIXED)
        error = rewrite_mixed(order, &share);
    return error ? error
                 : store_clone(mds->store, (struct tree_id){snapshot.id}, (struct tree_id){share.id},
                               (struct tree_id){aside});
}

int order_snapshot_rollback(struct order *order)
{
    struct mds *mds = order->mds;
    int error = order_step(order, find_rolled);

    if (error)
        return error;
    mutex_lock(&mds->cutting);
    mds->held_share = order->share;
    share_recall(mds, range_of(order->share), CLAIM_VOID);
    error = order_decide(order, swap_trees);
    mds->held_share = 0;
    mutex_unlock(&mds->cutting);
    return error;
}

int order_snapshot_clone(struct order *order)
{
    struct share origin;
    struct share snapshot;
    struct share clone;
    const char *name;
    int error = find_both(order, &origin, &snapshot);

    if (error || (error = order_unpack(order, "{s:s}", "new_share", &name)))
        return error;
    error = store_may_grow(order->mds->store) ? share_add(order->request, name, &clone) : -ENOSPC;
    if (error)
        return error == -EEXIST ? order_refuse(order, error, "there is already a share \"%s\"", name) : error;
    clone.record.copies = origin.record.copies;
    order->mds->has_trash = true;
    reaper_call(order->mds);
    error = origin.record.flags & SHARE_MIXED ? rewrite_mixed(order, &clone) : share_save(order->mds, &clone);
    return error ? error
                 : store_clone(order->mds->store, (struct tree_id){snapshot.id}, (struct tree_id){clone.id},
                               (struct tree_id){clone.id});
}
