#include "mds/admin/quotas.h"

#include <errno.h>
#include <sys/stat.h>

#include "mds/admin/quota_list.h"
#include "mds/admin/request.h"
#include "mds/core/format.h"
#include "mds/core/request.h"
#include "mds/core/server.h"
#include "mds/core/shares.h"
#include "mds/core/tokens.h"
#include "mds/services/borders.h"
#include "mds/services/recount.h"
#include "mds/services/standings.h"
#include "membership/release.h"

enum { GRACE_SECONDS_DEFAULT = 7 * 24 * 60 * 60 };

/* So long a request waits for a directory's files to be counted, and so often it looks. */
#define RECOUNT_PATIENCE (3 * SECOND)
#define RECOUNT_LOOK_PERIOD (10 * MILLISECOND)

/* An account with the limits that the request gives it. */
struct order {
    struct share share;
    wire_attributes directory; /* zeros, unless the account is a directory's */
    struct standing standing;
};

static int read_owner(struct admin_request *admin, uint64_t *account)
{
    bool user = json_is_integer(json_object_get(admin->fields, "user"));
    bool group = json_is_integer(json_object_get(admin->fields, "group"));
    uint64_t id = 0;
    int error = admin_number(admin, "user", &id);

    if (error || (error = admin_number(admin, "group", &id)))
        return error;
    if ((user && group) || id > UINT32_MAX)
        return admin_refuse(admin, -EINVAL, "a quota is of one user or one group, whose id is below 2^32");
    if (user || group)
        *account = account_of(user ? ACCOUNT_USER : ACCOUNT_GROUP, (uint32_t)id);
    else
        *account = account_of(ACCOUNT_SHARE, 0);
    return 0;
}

/* The account's id is 0 if the directory has no quota yet. The root's quota is the share's. */
static int read_directory(struct admin_request *admin, enum account_kind kind, struct order *order,
                          uint64_t *account)
{
    wire_attributes *directory = &order->directory;
    const char *path;
    int error = admin_unpack(admin, "{s:s}", "path", &path);

    if (error || (error = admin_file(admin, order->share.id, "path", directory)))
        return error;
    if (directory->handle.share != order->share.id || directory->handle.inode == SNAPSHOTS_INODE)
        return admin_refuse(admin, -EROFS, "%s: snapshots have no quotas", path);
    if (!S_ISDIR(directory->mode))
        return admin_refuse(admin, -ENOTDIR, "%s: only a directory can have a quota", path);
    *account = account_of(kind, directory->flags & FILE_QUOTA_TOP ? directory->quota : 0);
    if (kind == ACCOUNT_DIRECTORY && directory->handle.inode == ROOT_INODE) {
        *directory = (wire_attributes){0};
        *account = account_of(ACCOUNT_SHARE, 0);
    }
    return 0;
}

static int read_account(struct admin_request *admin, struct order *order, uint64_t *account)
{
    const char *name = json_string_value(json_object_get(admin->fields, admin->is_dry_run ? "of" : "do"));

    if (strcmp(name, "quota-set") == 0)
        return read_owner(admin, account);
    if (strcmp(name, "quota-set-directory") == 0)
        return read_directory(admin, ACCOUNT_DIRECTORY, order, account);
    if (json_object_get(admin->fields, "path"))
        return read_directory(admin, ACCOUNT_EACH_SUBDIRECTORY, order, account);
    *account = account_of(ACCOUNT_EACH_USER, 0);
    return 0;
}

/* `since` is what a new soft limit gets for its `over_since`. */
static int read_limit(struct admin_request *admin, const char *hard, const char *soft, uint64_t since,
                      struct quota_limit *limit)
{
    uint64_t old_soft = limit->soft;
    int error = admin_number(admin, hard, &limit->hard);

    if (error || (error = admin_number(admin, soft, &limit->soft)))
        return error;
    if (limit->soft != old_soft)
        limit->over_since = limit->soft ? since : 0;
    return limit->hard && limit->soft > limit->hard
               ? admin_refuse(admin, -EINVAL, "the soft limit on %s is above the hard one", hard)
               : 0;
}

static int read_limits(struct admin_request *admin, struct standing *standing)
{
    uint64_t since = account_kind(standing->account) == ACCOUNT_EACH_USER ? admin->request->now : 0;
    struct quota_record *own = &standing->own;

    if (!quota_has_limit(own))
        own->grace_seconds =
            quota_has_limit(&standing->quota) ? standing->quota.grace_seconds : GRACE_SECONDS_DEFAULT;
    int error = read_limit(admin, "bytes", "soft_bytes", since, &own->bytes);

    if (error || (error = read_limit(admin, "files", "soft_files", since, &own->files)))
        return error;
    return admin_number(admin, "grace_seconds", &own->grace_seconds);
}

static int check_directory(struct admin_request *admin, const struct order *order)
{
    bool is_default = account_kind(order->standing.account) == ACCOUNT_EACH_SUBDIRECTORY;
    int added = (order->directory.flags & FILE_QUOTA_TOP ? 0 : 1) + (is_default ? 1 : 0);
    int levels = directory_quota_levels(admin->mds, order->share.id, order->directory.quota);

    if (members_level(admin->mds->setup.members, "filesystem") < LEVEL_DIRECTORY_QUOTAS)
        return admin_refuse(admin, -EPROTONOSUPPORT,
                            "some head's release is too old for quotas on directories; upgrade it first");
    if (added && levels + added > QUOTA_LEVELS_MAX)
        return admin_refuse(admin, -EMLINK,
                            "quotas nest at most %d deep; take one away from a directory above this",
                            QUOTA_LEVELS_MAX);
    return MIN(levels, 0);
}

/* A limit can always be taken away. */
static int check_order(struct admin_request *admin, const struct order *order)
{
    if (!quota_has_limit(&order->standing.own) || account_kind(order->standing.account) < ACCOUNT_EACH_USER)
        return 0;
    if (!(store_features(admin->mds->store) & FEATURE_FORMAT_2))
        return admin_refuse(
            admin, -EOPNOTSUPP,
            "this kind of quota needs format 2; run \"lernas feature enable format-2\" first");
    return order->directory.mode ? check_directory(admin, order) : 0;
}

static int read_order(struct admin_request *admin, struct order *order)
{
    uint64_t account = 0;
    int error = admin_share(admin, "share", &order->share);

    if (error || (error = read_account(admin, order, &account)) ||
        (error = standing_read(admin->mds, order->share.id, account, &order->standing)) ||
        (error = read_limits(admin, &order->standing)) ||
        (error = standing_follow_own(admin->mds, order->share.id, &order->standing)))
        return error;
    order->standing.directory = order->directory.handle.inode;
    return check_order(admin, order);
}

/* A directory has a border for as long as it has limits or defaults. */
static int save_for_directory(struct admin_request *admin, struct order *order)
{
    wire_attributes *directory = &order->directory;
    struct standing *standing = &order->standing;
    struct directory_quota quota;
    int error = 0;

    if (!(directory->flags & FILE_QUOTA_TOP)) {
        if (!quota_has_limit(&standing->own))
            return 0;
        error = store_may_grow(admin->mds->store) ? border_draw(admin->request, directory) : -ENOSPC;
        standing->account += directory->quota;
    }
    if (error || (error = standing_save(admin->mds, order->share.id, standing)) ||
        (error = directory_quota_read(admin->mds, order->share.id, directory->quota, &quota)))
        return error;
    if (quota_has_limit(&quota.record.limits) || quota_has_limit(&quota.record.defaults))
        return 0;
    return border_erase(admin->request, directory);
}

static int save_in_catalog(struct admin_request *admin, struct order *order)
{
    struct share *share = &order->share;
    int error = standing_save(admin->mds, share->id, &order->standing);

    if (error || ((error = store_next_of_kind(admin->mds->store, TREE_CATALOG, quota_key(share->id, 0),
                                              &(struct item){0})) &&
                  error != -ENOENT))
        return error;
    share->record.flags =
        error ? share->record.flags & ~(uint32_t)SHARE_LIMITED : share->record.flags | SHARE_LIMITED;
    return share_save(admin->mds, share);
}

static int set_quota(struct admin_request *admin)
{
    struct order *order = admin->context;

    *order = (struct order){0};
    int error = read_order(admin, order);

    if (error)
        return error;
    return order->directory.mode ? save_for_directory(admin, order) : save_in_catalog(admin, order);
}

/* -EINPROGRESS while the recount goes on. */
static int look_at_recount(struct admin_request *admin)
{
    int unfinished = recount_unfinished(admin->mds, ((struct order *)admin->context)->share.id);

    return unfinished > 0 ? -EINPROGRESS : unfinished;
}

static void await_recount(struct admin_request *admin)
{
    uint64_t deadline = clock_now() + RECOUNT_PATIENCE;
    bool counting;

    while ((counting = admin_repeatable_step(admin, look_at_recount) == -EINPROGRESS) &&
           clock_now() < deadline && mds_sleep(admin->mds, RECOUNT_LOOK_PERIOD))
        continue;
    json_object_set_new(admin->answer, "counting", json_boolean(counting));
}

/* Heads learn that a share has quotas with their next tokens; of a directory's, by RECOUNT3. What they have
 * reserved under other limits comes back. */
int admin_quota_set(struct admin_request *admin)
{
    struct order order = {0};

    admin->context = &order;
    int error = admin_step(admin, set_quota);
    struct range shares = range_of(order.share.id);

    if (error)
        return error;
    if (order.directory.mode)
        await_recount(admin);
    else
        share_recall(admin->mds, shares, 0);
    while (
        !tokens_ask_all(admin->mds, &(wire_recall){.kind = RECALL_QUOTA, .range = range_to_wire(shares)}) &&
        mds_sleep(admin->mds, LEASE_RENEWAL))
        continue;
    return 0;
}

static bool is_past(const struct quota_limit *limit, uint64_t used)
{
    return limit->hard && used >= limit->hard;
}

/* Among the first so many users, since it is one transaction. */
static int count_users_at_default(struct admin_request *admin, const struct order *order)
{
    const struct quota_record *given = &order->standing.quota;
    uint64_t account = account_of(ACCOUNT_USER, 1);
    struct standing user;
    json_int_t count = 0;
    int error = 0;

    for (unsigned i = 0; i < LIST_ENTRIES_MAX; i++, account++) {
        if ((error = standing_next(admin->mds, order->share.id, &account)) ||
            account_kind(account) != ACCOUNT_USER ||
            (error = standing_read(admin->mds, order->share.id, account, &user)))
            break;
        if ((!limit_is_set(&user.own.bytes) && is_past(&given->bytes, user.usage.blocks * BLOCK_BYTES)) ||
            (!limit_is_set(&user.own.files) && is_past(&given->files, user.usage.files)))
            count++;
    }
    json_object_set_new(admin->answer, "users_full", json_integer(count));
    return error == -ENOENT ? 0 : error;
}

int dry_run_quota_set(struct admin_request *admin)
{
    struct order order = {0};
    int error = read_order(admin, &order);

    if (error)
        return error;
    json_object_update_new(admin->answer, quota_describe(admin, order.share.id, &order.standing));
    return account_kind(order.standing.account) == ACCOUNT_EACH_USER ? count_users_at_default(admin, &order)
                                                                     : 0;
}
