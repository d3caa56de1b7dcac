#include "mds/admin/snapshot_list.h"

#include <errno.h>

#include "mds/admin/difference.h"
#include "mds/admin/request.h"
#include "mds/admin/snapshots.h"
#include "mds/core/format.h"
#include "mds/core/request.h"
#include "mds/core/server.h"
#include "mds/core/shares.h"
#include "mds/core/snapshot_locks.h"
#include "mds/core/usage.h"
#include "store/chunks.h"

struct listing {
    struct share snapshot;
    uint64_t newer; /* the next snapshot, or the share */
    struct usage_record usage;
    uint64_t seconds_locked;
    struct list_cursor first; /* a snapshot's number within its share */
};

struct holdings {
    struct difference difference;
    uint64_t blocks;
    uint64_t own_blocks;
};

/* What is a snapshot's own, the next one cannot have; so the same walk finds both. */
static int count_blocks(struct difference *difference, struct key key, const struct item *items[2])
{
    struct holdings *holdings = CONTAINER_OF(difference, struct holdings, difference);
    struct store *store = difference->admin->mds->store;
    struct block_group groups[2];

    if (key.kind != KIND_EXTENT || !items[0])
        return 0;
    bool shared = store_shares_leaf(store, difference->trees[0], key);
    int error = difference_read_groups(difference, key, groups);

    for (unsigned i = 0; i < EXTENT_BLOCKS_MAX && !error; i++) {
        uint64_t address = groups[0].addresses[i];

        if (!address || address == groups[1].addresses[i])
            continue;
        holdings->blocks++;
        holdings->own_blocks +=
            !shared && store_references(
                           store, (struct block_address){(uint32_t)(address >> 32), (uint32_t)address}) == 1;
    }
    return error;
}

static void find_newer(struct mds *mds, struct listing *listing)
{
    struct share newer = listing->snapshot;

    listing->newer = snapshot_next(mds, &newer) ? live_share(listing->snapshot.id) : newer.id;
}

static int measure(struct admin_request *admin, const struct listing *listing, json_t *entry)
{
    struct holdings holdings = {.difference = {.admin = admin,
                                               .trees = {{listing->snapshot.id}, {listing->newer}},
                                               .visit = count_blocks}};
    int error = difference_walk(&holdings.difference);

    json_object_set_new(entry, "bytes_own", json_count(holdings.own_blocks * BLOCK_BYTES));
    json_object_set_new(entry, "bytes_held", json_count(holdings.blocks * BLOCK_BYTES));
    return error;
}

static int find_next(struct admin_request *admin)
{
    struct listing *listing = admin->context;
    struct share *snapshot = &listing->snapshot;
    int error = 0;

    if (!snapshot->id && (error = admin_share(admin, "share", snapshot)) == 0 && listing->first.major)
        snapshot->id += MIN(listing->first.major, SHARE_STEP) - 1;
    if (!error && !share_in_use(admin->mds, live_share(snapshot->id)))
        return -ESTALE;
    if (error || (error = snapshot_next(admin->mds, snapshot)))
        return error == -ENOENT && !*admin->reason ? -ENODATA : error;
    find_newer(admin->mds, listing);
    if ((error = snapshot_lock_left(admin->mds, snapshot, &listing->seconds_locked)))
        return error;
    return usage_read(admin->mds, (struct tree_id){snapshot->id}, account_of(ACCOUNT_SHARE, 0),
                      &listing->usage);
}

static int list_snapshots(struct admin_request *admin, bool with_space)
{
    struct listing listing = {0};
    int error = admin_page_begin(admin, "snapshots", &listing.first);

    if (error)
        return error;
    admin->context = &listing;
    while ((error = admin_step(admin, find_next)) == 0) {
        json_t *entry = json_pack("{s:o, s:o, s:o}", "name", json_text(listing.snapshot.record.name),
                                  "created", json_count(listing.snapshot.record.created / SECOND), "bytes",
                                  json_count(listing.usage.blocks * BLOCK_BYTES));

        if (listing.seconds_locked)
            json_object_set_new(entry, "seconds_locked", json_count(listing.seconds_locked));
        if (with_space)
            error = measure(admin, &listing, entry);
        if (!admin_page_add(admin, "snapshots", entry,
                            (struct list_cursor){.major = listing.snapshot.id % SHARE_STEP}) ||
            error)
            break;
    }
    return error == -ENODATA ? 0 : error;
}

int admin_snapshot_list(struct admin_request *admin)
{
    return json_is_true(json_object_get(admin->fields, "space")) ? admin_read_long(admin)
                                                                 : list_snapshots(admin, false);
}

int read_snapshot_list(struct admin_request *admin)
{
    return list_snapshots(admin, true);
}

static int find_named(struct admin_request *admin)
{
    struct listing *listing = admin->context;
    struct share share;
    int error = admin_share(admin, "share", &share);

    if (error || (error = admin_snapshot(admin, "name", share.id, &listing->snapshot)))
        return error;
    find_newer(admin->mds, listing);
    return admin_refuse_if_locked(admin, &listing->snapshot);
}

int read_snapshot_holdings(struct admin_request *admin)
{
    struct listing listing = {0};

    admin->context = &listing;
    int error = admin_step(admin, find_named);

    return error ? error : measure(admin, &listing, admin->answer);
}
