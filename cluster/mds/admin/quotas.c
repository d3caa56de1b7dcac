/* Setting and listing quotas. */
#include "mds/services/quotas.h"

#include <errno.h>

#include "mds/core/tokens.h"
#include "mds/core/usage.h"

enum { GRACE_SECONDS_DEFAULT = 7 * 24 * 60 * 60 };

static int read_account(struct order *order, uint64_t *account)
{
    bool user = json_is_integer(json_object_get(order->fields, "user"));
    bool group = json_is_integer(json_object_get(order->fields, "group"));
    uint64_t id = 0;
    int error = order_number(order, "user", &id);

    if (error || (error = order_number(order, "group", &id)))
        return error;
    if ((user && group) || id > UINT32_MAX)
        return order_refuse(order, -EINVAL, "a quota is of one user or one group, whose id is below 2^32");
    if (user || group)
        *account = account_of(user ? ACCOUNT_USER : ACCOUNT_GROUP, (uint32_t)id);
    else
        *account = account_of(ACCOUNT_SHARE, 0);
    return 0;
}

static int read_limit(struct order *order, const char *hard, const char *soft, struct quota_limit *limit)
{
    uint64_t old_soft = limit->soft;
    int error = order_number(order, hard, &limit->hard);

    if (error || (error = order_number(order, soft, &limit->soft)))
        return error;
    if (limit->soft != old_soft)
        limit->over_since = 0;
    return limit->hard && limit->soft > limit->hard
               ? order_refuse(order, -EINVAL, "the soft limit on %s is above the hard one", hard)
               : 0;
}

/* An account with the limits that the order gives it. */
struct limited_account {
    struct share share;
    uint64_t account;
    struct standing standing;
};

static int read_order(struct order *order, struct limited_account *wanted)
{
    struct quota_record *quota = &wanted->standing.quota;
    int error = order_share(order, "share", &wanted->share);

    if (error || (error = read_account(order, &wanted->account)) ||
        (error = quota_standing(order->mds, wanted->share.id, wanted->account, &wanted->standing)))
        return error;
    quota->grace_seconds = wanted->standing.limited ? quota->grace_seconds : GRACE_SECONDS_DEFAULT;
    if ((error = read_limit(order, "bytes", "soft_bytes", &quota->bytes)) ||
        (error = read_limit(order, "files", "soft_files", &quota->files)))
        return error;
    return order_number(order, "grace_seconds", &quota->grace_seconds);
}

static int set_quota(struct order *order)
{
    struct store *store = order->mds->store;
    struct limited_account wanted = {0};
    int error = read_order(order, &wanted);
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
    order->share = share.id;
    return share_save(order->mds, &share);
}

/* Heads learn that a share has quotas with their next tokens. What they were promised under other limits
 * comes back. */
int order_quota_set(struct order *order)
{
    int error = order_step(order, set_quota);
    struct range shares = range_of(order->share);

    if (error)
        return error;
    share_recall(order->mds, shares, 0);
    while (
        !tokens_ask_all(order->mds, &(wire_recall){.kind = RECALL_QUOTA, .range = range_to_wire(shares)}) &&
        mds_sleep(order->mds, LEASE_RENEWAL))
        continue;
    return 0;
}

static uint64_t grace_end(const struct quota_limit *limit, uint64_t used, uint64_t grace_seconds,
                          uint64_t now)
{
    return limit->soft && used > limit->soft
               ? (limit->over_since ? limit->over_since : now) / SECOND + grace_seconds
               : UINT64_MAX;
}

static json_t *describe(struct order *order, uint64_t share, uint64_t account,
                        const struct standing *standing)
{
    static const char *const kinds[] = {"share", "user", "group"};
    const struct quota_record *quota = &standing->quota;
    uint64_t bytes = standing->usage.blocks * BLOCK_BYTES;
    uint64_t ends =
        MIN(grace_end(&quota->bytes, bytes, quota->grace_seconds, order->request->now),
            grace_end(&quota->files, standing->usage.files, quota->grace_seconds, order->request->now));

    return json_pack("{s:s, s:o, s:o, s:o, s:o, s:o, s:o, s:o, s:o, s:o, s:o}", "kind", kinds[account >> 32],
                     "id", json_count((uint32_t)account), "bytes_used", json_count(bytes), "files_used",
                     json_count(standing->usage.files), "bytes_promised",
                     json_count(quotas_promised(order->mds, share, account) * BLOCK_BYTES), "bytes",
                     json_count(quota->bytes.hard), "soft_bytes", json_count(quota->bytes.soft), "files",
                     json_count(quota->files.hard), "soft_files", json_count(quota->files.soft),
                     "grace_seconds", json_count(quota->grace_seconds), "grace_ends",
                     ends == UINT64_MAX ? json_null() : json_count(ends));
}

int rehearse_quota_set(struct order *order)
{
    struct limited_account wanted = {0};
    int error = read_order(order, &wanted);

    return error ? error
                 : json_object_update_new(order->answer,
                                          describe(order, wanted.share.id, wanted.account, &wanted.standing));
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

int order_quota_list(struct order *order)
{
    struct standing standing;
    struct list_cursor first;
    struct share share;
    int error = order_share(order, "share", &share);

    if (error || (error = order_page_begin(order, "quotas", &first)))
        return error;
    for (uint64_t from = first.major; !error;) {
        uint64_t account = account_of(ACCOUNT_TRASH, 0);

        if ((error = find_account(order->mds->store, TREE_CATALOG, quota_key(share.id, from), &account)) ||
            (error =
                 find_account(order->mds->store, (struct tree_id){share.id}, usage_key(from), &account)) ||
            account >> 32 == ACCOUNT_TRASH ||
            (error = quota_standing(order->mds, share.id, account, &standing)) ||
            !order_page_add(order, "quotas", describe(order, share.id, account, &standing),
                            (struct list_cursor){.major = account}))
            break;
        from = account + 1;
    }
    return error;
}
