#include "mds/services/standings.h"

#include <errno.h>

static int read_limits(struct mds *mds, uint64_t share, uint64_t account, struct quota_record *quota)
{
    *quota = (struct quota_record){0};
    int error = store_read(mds->store, TREE_CATALOG, quota_key(share, account), quota, sizeof *quota);

    return error == -ENOENT ? 0 : error;
}

/* A grace time that began before the default was set was under another. */
static void take_default(struct quota_limit *limit, const struct quota_limit *given)
{
    if (!limit_is_set(limit))
        *limit = (struct quota_limit){
            given->hard, given->soft,
            given->soft && limit->over_since >= given->over_since ? limit->over_since : 0};
}

/* The default spares root, who owns what the cluster itself makes. */
int standing_follow_own(struct mds *mds, uint64_t share, struct standing *standing)
{
    struct quota_record *quota = &standing->quota;
    struct quota_record given;

    *quota = standing->own;
    if (account_kind(standing->account) != ACCOUNT_USER || !account_id(standing->account))
        return 0;
    int error = read_limits(mds, share, account_of(ACCOUNT_EACH_USER, 0), &given);

    if (!quota_has_limit(quota))
        quota->grace_seconds = given.grace_seconds;
    take_default(&quota->bytes, &given.bytes);
    take_default(&quota->files, &given.files);
    return error;
}

struct standing standing_of_directory(const struct directory_quota *quota)
{
    const struct directory_quota_record *record = &quota->record;

    return (struct standing){account_of(ACCOUNT_DIRECTORY, quota->id),
                             record->limits,
                             record->limits,
                             record->usage,
                             record->directory,
                             record->height > 0};
}

static int read_directory(struct mds *mds, uint64_t share, uint64_t account, struct standing *standing)
{
    struct directory_quota quota;
    int error = directory_quota_read(mds, share, account_id(account), &quota);

    if (error)
        return error == -ENOENT ? 0 : error;
    if (account_kind(account) == ACCOUNT_DIRECTORY)
        *standing = standing_of_directory(&quota);
    else
        *standing = (struct standing){account, quota.record.defaults, quota.record.defaults,
                                      .directory = quota.record.directory};
    return 0;
}

int standing_read(struct mds *mds, uint64_t share, uint64_t account, struct standing *standing)
{
    *standing = (struct standing){.account = account};
    if (account_kind(account) >= ACCOUNT_DIRECTORY)
        return read_directory(mds, share, account, standing);
    int error = read_limits(mds, share, account, &standing->own);

    if (error || (error = standing_follow_own(mds, share, standing)))
        return error;
    return usage_read(mds, (struct tree_id){share}, account, &standing->usage);
}

/* A user who has only the default has a record for as long as his grace time runs. */
int standing_save(struct mds *mds, uint64_t share, const struct standing *standing)
{
    struct key key = quota_key(share, standing->account);
    struct quota_record own = standing->own;
    struct directory_quota quota;

    own.bytes.over_since = standing->quota.bytes.over_since;
    own.files.over_since = standing->quota.files.over_since;
    if (account_kind(standing->account) < ACCOUNT_DIRECTORY)
        return quota_has_limit(&own) || own.bytes.over_since || own.files.over_since
                   ? store_put(mds->store, TREE_CATALOG, key, &own, sizeof own)
                   : store_delete(mds->store, TREE_CATALOG, key);
    int error = directory_quota_read(mds, share, account_id(standing->account), &quota);

    if (account_kind(standing->account) == ACCOUNT_DIRECTORY)
        quota.record.limits = own;
    else
        quota.record.defaults = own;
    return error ? error : directory_quota_save(mds, share, &quota);
}

/* Lowers `*account` to `base` plus the offset of the first item from `key` on. */
static int find_account(struct store *store, struct tree_id tree, struct key key, uint64_t base,
                        uint64_t *account)
{
    struct item item;
    int error = store_next_of_kind(store, tree, key, &item);

    if (!error)
        *account = MIN(*account, base + item.key.offset);
    return error == -ENOENT ? 0 : error;
}

int standing_next(struct mds *mds, uint64_t share, uint64_t *account)
{
    struct tree_id tree = {share};
    uint64_t from = *account;
    int error = 0;

    *account = UINT64_MAX;
    if (account_kind(from) < ACCOUNT_DIRECTORY &&
        (error = find_account(mds->store, TREE_CATALOG, quota_key(share, from), 0, account)) == 0)
        error = find_account(mds->store, tree, usage_key(from), 0, account);
    for (enum account_kind kind = ACCOUNT_DIRECTORY; kind <= ACCOUNT_EACH_SUBDIRECTORY && !error; kind++) {
        uint64_t base = account_of(kind, 0);

        if (*account == UINT64_MAX)
            error =
                find_account(mds->store, tree, directory_quota_key(from - MIN(from, base)), base, account);
    }
    if (error)
        return error;
    return account_kind(*account) > ACCOUNT_EACH_SUBDIRECTORY ? -ENOENT : 0;
}
