#include "mds/admin/quota_list.h"

#include <errno.h>

#include "mds/core/inodes.h"
#include "mds/core/paths.h"
#include "mds/services/quotas.h"
#include "mds/services/recount.h"

/* A page of "quota-near" ends after so many accounts and shares, however few it lists. */
enum { LOOKS_PER_PAGE = 512 };

static uint64_t grace_end(const struct quota_limit *limit, uint64_t used, uint64_t grace_seconds,
                          uint64_t now)
{
    if (!limit->soft || used <= limit->soft)
        return UINT64_MAX;
    return (limit->over_since ? limit->over_since : now) / SECOND + grace_seconds;
}

static void describe_directory(struct admin_request *admin, uint64_t share, uint64_t directory, json_t *entry)
{
    struct bytes path = {0};

    path_describe_within(admin->mds, share, directory, &path);
    json_object_set_new(entry, "path", json_path(path.size ? (const char *)path.data : "/"));
    json_object_set_new(entry, "counting", json_boolean(recount_unfinished(admin->mds, share) > 0));
    bytes_free(&path);
}

json_t *quota_describe(struct admin_request *admin, uint64_t share, const struct standing *standing)
{
    static const char *const kinds[] = {
        "share", "user", "group", "trash", "each-user", "directory", "each-subdirectory"};
    const struct quota_record *quota = &standing->quota;
    const struct quota_record *own = &standing->own;
    uint64_t bytes = standing->usage.blocks * BLOCK_BYTES;
    uint64_t ends =
        MIN(grace_end(&quota->bytes, bytes, quota->grace_seconds, admin->request->now),
            grace_end(&quota->files, standing->usage.files, quota->grace_seconds, admin->request->now));
    json_t *entry = json_pack(
        "{s:s, s:o, s:o, s:o, s:o, s:o, s:o, s:o, s:o, s:o, s:o}", "kind",
        kinds[account_kind(standing->account)], "id", json_count(account_id(standing->account)), "bytes_used",
        json_count(bytes), "files_used", json_count(standing->usage.files), "bytes_promised",
        json_count(quotas_reserved(admin->mds, share, standing) * BLOCK_BYTES), "bytes",
        json_count(quota->bytes.hard), "soft_bytes", json_count(quota->bytes.soft), "files",
        json_count(quota->files.hard), "soft_files", json_count(quota->files.soft), "grace_seconds",
        json_count(quota->grace_seconds), "grace_ends", ends == UINT64_MAX ? json_null() : json_count(ends));

    bool default_bytes = limit_is_set(&quota->bytes) != limit_is_set(&own->bytes);
    bool default_files = limit_is_set(&quota->files) != limit_is_set(&own->files);

    if (default_bytes || default_files)
        json_object_update_new(entry, json_pack("{s:b, s:b, s:b}", "by_default", true, "default_bytes",
                                                default_bytes, "default_files", default_files));
    if (standing->directory)
        describe_directory(admin, share, standing->directory, entry);
    return entry;
}

/* A directory in the trash keeps its quota, out of sight. */
static bool is_shown(struct mds *mds, uint64_t share, const struct standing *standing)
{
    uint32_t kind = account_kind(standing->account);
    wire_attributes directory;

    if (kind < ACCOUNT_DIRECTORY)
        return kind != ACCOUNT_TRASH;
    return quota_has_limit(&standing->quota) &&
           inode_read(mds, share, standing->directory, &directory) == 0 && directory.links;
}

static int read_next(struct mds *mds, uint64_t share, uint64_t from, struct standing *standing)
{
    int error = standing_next(mds, share, &from);

    return error ? error : standing_read(mds, share, from, standing);
}

int admin_quota_list(struct admin_request *admin)
{
    struct standing standing;
    struct list_cursor first;
    struct share share;
    int error = admin_share(admin, "share", &share);

    if (error || (error = admin_page_begin(admin, "quotas", &first)))
        return error;
    for (uint64_t from = first.major; (error = read_next(admin->mds, share.id, from, &standing)) == 0;
         from = standing.account + 1) {
        if (is_shown(admin->mds, share.id, &standing) &&
            !admin_page_add(admin, "quotas", quota_describe(admin, share.id, &standing),
                            (struct list_cursor){.major = standing.account}))
            break;
    }
    return error == -ENOENT ? 0 : error;
}

static bool is_near(const struct quota_limit *limit, uint64_t used, uint64_t percent)
{
    return limit_is_set(limit) &&
           (double)used * 100 >= (double)(limit->soft ? limit->soft : limit->hard) * (double)percent;
}

/* Moves `cursor->minor`, an account, on by one. -ENOENT at the share's end; RUN_AGAIN if the page is full. */
static int look_at_next(struct admin_request *admin, const struct share *share, uint64_t percent,
                        struct list_cursor *cursor)
{
    uint64_t first = share->record.flags & SHARE_LIMITED ? 0 : account_of(ACCOUNT_DIRECTORY, 0);
    struct standing standing;
    int error = read_next(admin->mds, share->id, MAX(cursor->minor, first), &standing);

    if (error || account_kind(standing.account) == ACCOUNT_EACH_SUBDIRECTORY)
        return error ? error : -ENOENT;
    if ((is_near(&standing.quota.bytes, standing.usage.blocks * BLOCK_BYTES, percent) ||
         is_near(&standing.quota.files, standing.usage.files, percent)) &&
        is_shown(admin->mds, share->id, &standing)) {
        json_t *entry = quota_describe(admin, share->id, &standing);

        json_object_set_new(entry, "share", json_text(share->record.name));
        if (!admin_page_add(admin, "quotas", entry, *cursor))
            return RUN_AGAIN;
    }
    cursor->minor = standing.account + 1;
    return 0;
}

/* Its cursor is a share and an account. */
int admin_quota_near(struct admin_request *admin)
{
    struct list_cursor cursor;
    uint64_t percent = 100;
    int result = admin_number(admin, "percent", &percent);

    if (result || (result = admin_page_begin(admin, "quotas", &cursor)))
        return result;
    struct share share = {.id = cursor.major - MIN(cursor.major, SHARE_STEP)};

    result = share_next(admin->mds, &share);
    for (unsigned looks = 0; !result && looks < LOOKS_PER_PAGE; looks++) {
        if (cursor.major != share.id)
            cursor = (struct list_cursor){.major = share.id};
        if ((result = look_at_next(admin, &share, percent, &cursor)) == -ENOENT)
            result = share_next(admin->mds, &share);
    }
    if (!result)
        admin_page_end(admin, cursor.major == share.id ? cursor : (struct list_cursor){.major = share.id});
    return result == -ENOENT ? 0 : MIN(result, 0);
}
