#include "mds/core/usage.h"

#include <errno.h>

#include "mds/core/directory_quotas.h"
#include "mds/core/format.h"
#include "mds/core/server.h"

static bool is_nobodys(const struct inode_record *file)
{
    return (file->flags & (FILE_TRASHED | FILE_CHARGED)) == FILE_TRASHED;
}

unsigned usage_accounts(const struct inode_record *file, uint64_t accounts[ACCOUNTS_OF_A_FILE])
{
    bool trashed = is_nobodys(file);

    accounts[0] = account_of(trashed ? ACCOUNT_TRASH : ACCOUNT_SHARE, 0);
    accounts[1] = account_of(ACCOUNT_USER, file->uid);
    accounts[2] = account_of(ACCOUNT_GROUP, file->gid);
    return trashed ? 1 : ACCOUNTS_OF_A_FILE;
}

uint32_t usage_quota(const struct inode_record *file)
{
    return is_nobodys(file) ? 0 : file->quota;
}

uint64_t usage_blocks(const struct inode_record *file)
{
    return is_nobodys(file) ? file->blocks : MAX(file->blocks, file->archived_blocks);
}

int usage_read(struct mds *mds, struct tree_id tree, uint64_t account, struct usage_record *usage)
{
    *usage = (struct usage_record){0};
    int error = store_read(mds->store, tree, usage_key(account), usage, sizeof *usage);

    return error == -ENOENT ? 0 : error;
}

int usage_write(struct mds *mds, struct tree_id tree, uint64_t account, struct usage_record usage)
{
    return usage.blocks || usage.files ? store_put(mds->store, tree, usage_key(account), &usage, sizeof usage)
                                       : store_delete(mds->store, tree, usage_key(account));
}

/* The amounts wrap round, and so may stand for less than nothing. */
static int charge(struct mds *mds, struct tree_id tree, const struct inode_record *file, uint64_t blocks,
                  uint64_t files)
{
    uint64_t accounts[ACCOUNTS_OF_A_FILE];
    unsigned count = blocks || files ? usage_accounts(file, accounts) : 0;
    int error = 0;

    for (unsigned i = 0; i < count && !error; i++) {
        struct usage_record usage;

        error = usage_read(mds, tree, accounts[i], &usage);
        if (!error)
            error = usage_write(mds, tree, accounts[i],
                                (struct usage_record){usage.blocks + blocks, usage.files + files});
    }
    return error;
}

static int change_accounts(struct mds *mds, struct tree_id tree, const struct inode_record *before,
                           const struct inode_record *after)
{
    if (before && after && before->uid == after->uid && before->gid == after->gid &&
        is_nobodys(before) == is_nobodys(after))
        return charge(mds, tree, after, usage_blocks(after) - usage_blocks(before), 0);
    int error = before ? charge(mds, tree, before, -usage_blocks(before), UINT64_MAX) : 0;

    return error || !after ? error : charge(mds, tree, after, usage_blocks(after), 1);
}

static int change_directory_quotas(struct mds *mds, uint64_t share, const struct inode_record *before,
                                   const struct inode_record *after)
{
    uint32_t from = before ? usage_quota(before) : 0;
    uint32_t to = after ? usage_quota(after) : 0;
    uint64_t blocks_before = before ? usage_blocks(before) : 0;
    uint64_t blocks_after = after ? usage_blocks(after) : 0;

    if (from == to)
        return directory_quota_charge(mds, share, to, (struct usage_record){blocks_after - blocks_before, 0});
    /* In this order, so that a retired quota around both is never empty in between. */
    int error = directory_quota_charge(mds, share, to, (struct usage_record){blocks_after, 1});

    return error
               ? error
               : directory_quota_charge(mds, share, from, (struct usage_record){-blocks_before, UINT64_MAX});
}

int usage_change(struct mds *mds, struct tree_id tree, const struct inode_record *before,
                 const struct inode_record *after)
{
    int error = change_accounts(mds, tree, before, after);

    return error ? error : change_directory_quotas(mds, tree.number, before, after);
}
