#include "mds/check/quota_audit.h"

#include <inttypes.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "mds/core/directory_quotas.h"
#include "mds/core/paths.h"
#include "mds/core/usage.h"
#include "mds/services/recount.h"

struct quota_tally {
    struct table_entry entry;     /* by id */
    struct directory_quota quota; /* zeros, if it has no record */
    struct usage_record found;
    bool has_directory;
    uint64_t impostor; /* another inode that takes it for its own */
};

bool quota_is_misplaced(struct mds *mds, const wire_attributes *file)
{
    struct directory_quota own = {.record.parent = file->quota};
    wire_attributes directory;

    if (!file->links ||
        (file->flags & FILE_QUOTA_TOP && directory_quota_read(mds, file->handle.share, file->quota, &own)))
        return false;
    if (file->handle.inode == ROOT_INODE)
        return own.record.parent;
    if (inode_read(mds, file->handle.share, file->parent, &directory) ||
        directory.quota == own.record.parent ||
        store_get(mds->store, tree_of(file), uncounted_key(file->parent), &(struct item){0}) == 0)
        return false;
    return S_ISDIR(file->mode) || path_latest_name(mds, file, &(struct entry){0}) == 0;
}

int quota_repair_place(struct request *request, wire_attributes *file)
{
    wire_attributes directory = {0};
    int error = file->handle.inode == ROOT_INODE
                    ? 0
                    : inode_read(request->mds, file->handle.share, file->parent, &directory);

    return error ? error : recount_follow(request, file, directory.quota, RECOUNT_IN_STEPS);
}

bool quota_screen_item(struct mds *mds, uint64_t tree, const struct item *before, const struct item *after)
{
    struct directory_quota quotas[2];
    struct inode_record old;
    struct inode_record inode;
    wire_attributes file;

    if (!after)
        return before->key.kind != KIND_UNCOUNTED;
    if (before && after->key.kind == KIND_DIRECTORY_QUOTA)
        return directory_quota_parse(before, &quotas[0]) && directory_quota_parse(after, &quotas[1]) &&
               quotas[0].record.parent == quotas[1].record.parent;
    if (after->key.kind != KIND_INODE || !item_read(after, &inode, sizeof inode))
        return true;
    if (before && item_read(before, &old, sizeof old) && old.quota != inode.quota &&
        (S_ISDIR(inode.mode) || inode.streams))
        return false;
    inode_from_record(mds, tree, after->key.object, &inode, &file);
    return !quota_is_misplaced(mds, &file);
}

static struct quota_tally *find_tally(struct audit *audit, uint32_t id)
{
    return TABLE_GET(&audit->quotas, struct quota_tally, id, 0);
}

static void add_found(struct audit *audit, uint32_t id, struct usage_record usage)
{
    if (!id)
        return;
    struct quota_tally *tally = find_tally(audit, id);

    tally->found.blocks += usage.blocks;
    tally->found.files += usage.files;
}

bool quota_audit_record(struct audit *audit, const struct item *item)
{
    struct directory_quota quota;

    if (!directory_quota_parse(item, &quota))
        return false;
    audit->has_quotas = true;
    find_tally(audit, quota.id)->quota = quota;
    add_found(audit, quota.record.parent, quota.record.usage);
    return true;
}

void quota_audit_inode(struct audit *audit, uint64_t number, const struct inode_record *inode)
{
    add_found(audit, usage_quota(inode), (struct usage_record){usage_blocks(inode), 1});
    if (!(inode->flags & FILE_QUOTA_TOP))
        return;
    struct quota_tally *tally = find_tally(audit, inode->quota);

    if (tally->quota.record.directory == number)
        tally->has_directory = true;
    else
        tally->impostor = number;
}

static bool is_miscounted(const struct quota_tally *tally)
{
    return memcmp(&tally->found, &tally->quota.record.usage, sizeof tally->found) != 0;
}

static bool lacks_directory(const struct quota_tally *tally)
{
    return tally->quota.record.directory && !tally->has_directory;
}

void quota_audit_settle(struct audit *audit)
{
    uint64_t share = audit->share / SHARE_STEP;

    table_for_each (struct quota_tally, tally, &audit->quotas) {
        const struct directory_quota_record *record = &tally->quota.record;

        if (is_miscounted(tally))
            report_fault(audit->report,
                         "share %" PRIu64 ": directory quota %" PRIu64 " is charged %" PRIu64
                         " blocks in %" PRIu64 " files, and has %" PRIu64 " in %" PRIu64,
                         share, tally->entry.major, record->usage.blocks, record->usage.files,
                         tally->found.blocks, tally->found.files);
        if (tally->impostor || lacks_directory(tally))
            report_fault(audit->report,
                         "share %" PRIu64 ": directory quota %" PRIu64 " and inode %" PRIu64
                         " disagree on whose it is",
                         share, tally->entry.major, tally->impostor ? tally->impostor : record->directory);
    }
}

void quota_audit_fini(struct audit *audit)
{
    table_for_each (struct quota_tally, tally, &audit->quotas)
        free(tally);
    table_fini(&audit->quotas);
}

static int disown(struct audit *audit, uint64_t inode)
{
    wire_attributes file;
    int error = inode_read(audit->mds, audit->share, inode, &file);

    if (error)
        return error;
    file.flags &= ~(uint32_t)FILE_QUOTA_TOP;
    return inode_save(audit->mds, &file);
}

/* A record that is missing comes back retired. Its files then go to the quota around them, as misplaced. */
static int repair_tally(struct audit *audit, struct quota_tally *tally)
{
    struct directory_quota *quota = &tally->quota;

    if (tally->impostor)
        return disown(audit, tally->impostor);
    if (lacks_directory(tally))
        return directory_quota_retire(audit->mds, audit->share, quota->id);
    quota->id = (uint32_t)tally->entry.major;
    int loops = directory_quota_is_within(audit->mds, audit->share, quota->record.parent, quota->id);

    if (loops)
        quota->record.parent = 0;
    quota->record.usage = tally->found;
    return loops < 0 ? loops : directory_quota_save(audit->mds, audit->share, quota);
}

int quota_audit_repair(struct audit *audit, unsigned *count)
{
    table_for_each (struct quota_tally, tally, &audit->quotas) {
        if (store_step_full(audit->mds->store) ||
            !(tally->impostor || lacks_directory(tally) || is_miscounted(tally)))
            continue;
        int error = repair_tally(audit, tally);

        if (error)
            return error;
        ++*count;
    }
    return 0;
}
