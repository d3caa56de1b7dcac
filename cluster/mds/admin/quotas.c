#include "mds/admin/quotas.h"

#include <errno.h>

#include "mds/admin/request.h"
#include "mds/core/format.h"
#include "mds/core/request.h"
#include "mds/core/server.h"
#include "mds/core/shares.h"
#include "mds/core/tokens.h"
#include "mds/core/usage.h"
#include "mds/services/quotas.h"

enum { GRACE_SECONDS_DEFAULT = 7 * 24 * 60 * 60 };

static int read_account(struct admin_request *admin, uint64_t *account)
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

static int read_limit(struct admin_request *admin, const char *hard, const char *soft,
                      struct quota_limit *limit)
{
    uint64_t old_soft = limit->soft;
    int error = admin_number(admin, hard, &limit->hard);

    if (error || (error = admin_number(admin, soft, &limit->soft)))
        return error;
    if (limit->soft != old_soft)
        limit->over_since = 0;
    return limit->hard && limit->soft > limit->hard
               ? admin_refuse(admin, -EINVAL, "the soft limit on %s is above the hard one", hard)
               : 0;
}

/* An account with the limits that the request gives it. */
struct limited_account {
    struct share share;
    uint64_t account;
    struct standing standing;
};

static int read_order(struct admin_request *admin, struct limited_account *wanted)
{
    struct quota_record *quota = &wanted->standing.quota;
    int error = admin_share(admin, "share", &wanted->share);

    if (error || (error = read_account(admin, &wanted->account)) ||
        (error = quota_standing(admin->mds, wanted->share.id, wanted->account, &wanted->standing)))
        return error;
    quota->grace_seconds = wanted->standing.limited ? quota->grace_seconds : GRACE_SECONDS_DEFAULT;
    if ((error = read_limit(admin, "bytes", "soft_bytes", &quota->bytes)) ||
        (error = read_limit(admin, "files", "soft_files", &quota->files)))
        return error;
    return admin_number(admin, "grace_seconds", &quota->grace_seconds);
}

static int set_quota(struct admin_request *admin)
{
    struct store *store = admin->mds->store;
    struct limited_account wanted = {0};
    int error = read_order(admin, &wanted);
    const struct quota_record *quota = &wanted.standing.quota;
    struct share share = wanted.share;
    uint64_t account = wanted.account;
    struct item item;

    if (error)
        return error;
    if (quota->bytes.hard || quota->bytes.soft || quota->files.hard || quota->files.soft)
        error = store_put(store, TREE_CATALOG, quota_key(share.id, account), quota, sizeof *quota);
    else
        error = store_delete(store, TREE_CATALOG, quota_key(share.id, account));
    if (error || ((error = store_next_of_kind(store, TREE_CATALOG, quota_key(share.id, 0), &item)) &&
                  error != -ENOENT))
        return error;
    share.record.flags =
        error ? share.record.flags & ~(uint32_t)SHARE_LIMITED : share.record.flags | SHARE_LIMITED;
    admin->share = share.id;
    return share_save(admin->mds, &share);
}

/* Heads learn that a share has quotas with their next tokens. What they have reserved under other limits
 * comes back. */
int admin_quota_set(struct admin_request *admin)
{
    int error = admin_step(admin, set_quota);
    struct range shares = range_of(admin->share);

    if (error)
        return error;
    share_recall(admin->mds, shares, 0);
    while (
        !tokens_ask_all(admin->mds, &(wire_recall){.kind = RECALL_QUOTA, .range = range_to_wire(shares)}) &&
        mds_sleep(admin->mds, LEASE_RENEWAL))
        continue;
    return 0;
}

static uint64_t grace_end(const struct quota_limit *limit, uint64_t used, uint64_t grace_seconds,
                          uint64_t now)
{
    if (!limit->soft || used <= limit->soft)
        return UINT64_MAX;
    return (limit->over_since ? limit->over_since : now) / SECOND + grace_seconds;
}

static json_t *describe(struct admin_request *admin, uint64_t share, uint64_t account,
                        const struct standing *standing)
{
    static const char *const kinds[] = {"share", "user", "group"};
    const struct quota_record *quota = &standing->quota;
    uint64_t bytes = standing->usage.blocks * BLOCK_BYTES;
    uint64_t ends =
        MIN(grace_end(&quota->bytes, bytes, quota->grace_seconds, admin->request->now),
            grace_end(&quota->files, standing->usage.files, quota->grace_seconds, admin->request->now));

    return json_pack("{s:s, s:o, s:o, s:o, s:o, s:o, s:o, s:o, s:o, s:o, s:o}", "kind", kinds[account >> 32],
                     "id", json_count((uint32_t)account), "bytes_used", json_count(bytes), "files_used",
                     json_count(standing->usage.files), "bytes_promised",
                     json_count(quotas_reserved(admin->mds, share, account) * BLOCK_BYTES), "bytes",
                     json_count(quota->bytes.hard), "soft_bytes", json_count(quota->bytes.soft), "files",
                     json_count(quota->files.hard), "soft_files", json_count(quota->files.soft),
                     "grace_seconds", json_count(quota->grace_seconds), "grace_ends",
                     ends == UINT64_MAX ? json_null() : json_count(ends));
}

int dry_run_quota_set(struct admin_request *admin)
{
    struct limited_account wanted = {0};
    int error = read_order(admin, &wanted);

    return error ? error
                 : json_object_update_new(admin->answer,
                                          describe(admin, wanted.share.id, wanted.account, &wanted.standing));
}

/* Lowers `*account` to that of the first item from `key` on. */
static int find_account(struct store *store, struct tree_id tree, struct key key, uint64_t *account)
{
    struct item item;
    int error = store_next_of_kind(store, tree, key, &item);

    if (!error)
        *account = MIN(*account, item.key.offset);
    return error == -ENOENT ? 0 : error;
}

int admin_quota_list(struct admin_request *admin)
{
    struct standing standing;
    struct list_cursor first;
    struct share share;
    int error = admin_share(admin, "share", &share);

    if (error || (error = admin_page_begin(admin, "quotas", &first)))
        return error;
    for (uint64_t from = first.major; !error;) {
        uint64_t account = account_of(ACCOUNT_TRASH, 0);

        if ((error = find_account(admin->mds->store, TREE_CATALOG, quota_key(share.id, from), &account)) ||
            (error =
                 find_account(admin->mds->store, (struct tree_id){share.id}, usage_key(from), &account)) ||
            account >> 32 == ACCOUNT_TRASH ||
            (error = quota_standing(admin->mds, share.id, account, &standing)) ||
            !admin_page_add(admin, "quotas", describe(admin, share.id, account, &standing),
                            (struct list_cursor){.major = account}))
            break;
        from = account + 1;
    }
    return error;
}
