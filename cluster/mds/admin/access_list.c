#include "mds/admin/access_list.h"

#include <errno.h>

#include "mds/core/access_log.h"

/* A page ends after so many, whatever it has found: everybody waits meanwhile. */
enum { EXAMINED_MAX = 8192, READ_AHEAD_EVERY = 512 };

struct filter {
    const char *client;
    const char *path;
    const char *operation;
    uint64_t uid; /* UINT64_MAX: any */
    uint64_t newer_than;
    uint64_t since;
};

static const char *operation_of(const struct access_entry *access)
{
    static const char *const names[] = {
        [DEED_CREATE] = "create",           [DEED_WRITE] = "write", [DEED_OVERWRITE] = "write",
        [DEED_RENAME] = "rename",           [DEED_LINK] = "link",   [DEED_DELETE] = "delete",
        [DEED_PERMISSIONS] = "permissions", [DEED_READ] = "read",   [DEED_REFUSED] = "refused",
    };

    return access->record.deed < COUNT_OF(names) ? names[access->record.deed] : "unknown";
}

static bool passes(const struct filter *filter, const struct access_entry *access)
{
    return (filter->uid == UINT64_MAX || filter->uid == access->record.uid) &&
           (!filter->client || strcmp(filter->client, access->client) == 0) &&
           (!filter->operation || strcmp(filter->operation, operation_of(access)) == 0) &&
           (!filter->path || strcasestr(access->path, filter->path) ||
            strcasestr(access->new_path, filter->path));
}

static json_t *describe(const struct access_entry *access)
{
    return json_pack("{s:o, s:o, s:I, s:o, s:s, s:o, s:o*, s:o*}", "serial", json_count(access->serial),
                     "time", json_count(access->record.time / SECOND), "uid", (json_int_t)access->record.uid,
                     "client", json_text(access->client), "operation", operation_of(access), "path",
                     json_path(access->path), "new_path",
                     *access->new_path ? json_path(access->new_path) : NULL, "overwrites",
                     access->record.deed == DEED_OVERWRITE ? json_true() : NULL);
}

static int read_filter(struct admin_request *admin, struct filter *filter)
{
    *filter = (struct filter){.uid = UINT64_MAX};
    int error = admin_unpack(admin, "{s?s, s?s, s?s}", "client", &filter->client, "path", &filter->path,
                             "operation", &filter->operation);

    if (error || (error = admin_number(admin, "user", &filter->uid)) ||
        (error = admin_number(admin, "since", &filter->since)))
        return error;
    return admin_number(admin, "newer_than", &filter->newer_than);
}

int admin_access_list(struct admin_request *admin)
{
    struct list_cursor first;
    struct filter filter;
    struct access_entry access;
    struct share share;
    int error = admin_share(admin, "share", &share);

    if (error || (error = admin_need_format_2(admin, "file audits")) ||
        (error = read_filter(admin, &filter)) || (error = admin_page_begin(admin, "accesses", &first)))
        return error;
    uint64_t serial = first.major ? first.major : UINT64_MAX;

    for (unsigned i = 0;
         serial > filter.newer_than && (error = access_log_read(admin->mds, share.id, serial, &access)) == 0;
         i++) {
        struct list_cursor here = {.major = access.serial};

        if (access.serial <= filter.newer_than || access.record.time / SECOND < filter.since)
            break;
        if (i == EXAMINED_MAX) {
            admin_page_end(admin, here);
            break;
        }
        if (i % READ_AHEAD_EVERY == READ_AHEAD_EVERY / 8)
            store_read_ahead(admin->mds->store, TREE_CATALOG, access_log_key(share.id, access.serial, 0));
        if (passes(&filter, &access) && !admin_page_add(admin, "accesses", describe(&access), here))
            break;
        serial = access.serial - 1;
    }
    return error == -ENOENT ? 0 : error;
}
