#include "mds/core/directory_quotas.h"

#include <errno.h>

bool directory_quota_parse(const struct item *item, struct directory_quota *quota)
{
    quota->id = (uint32_t)item->key.offset;
    return quota->id && quota->id == item->key.offset &&
           item_read(item, &quota->record, sizeof quota->record);
}

int directory_quota_read(struct mds *mds, uint64_t share, uint32_t id, struct directory_quota *quota)
{
    quota->id = id;
    return store_read(mds->store, (struct tree_id){share}, directory_quota_key(id), &quota->record,
                      sizeof quota->record);
}

/* Every create puts it into the journal, so it is kept short. */
int directory_quota_save(struct mds *mds, uint64_t share, const struct directory_quota *quota)
{
    const struct directory_quota_record *record = &quota->record;
    size_t size = quota_has_limit(&record->defaults) ? sizeof *record
                                                     : offsetof(struct directory_quota_record, defaults);

    if (!record->directory && !record->usage.files && !record->usage.blocks) /* DIRQUOTA2 */
        return store_delete(mds->store, (struct tree_id){share}, directory_quota_key(quota->id));
    return store_put(mds->store, (struct tree_id){share}, directory_quota_key(quota->id), record, size);
}

/* It finds a loop by Brent's method: that comes back to the quota that was noted last. */
bool quota_chain_step(struct quota_chain *chain)
{
    if (!chain->next || chain->next == chain->noted || chain->error)
        return false;
    int error = directory_quota_read(chain->mds, chain->share, chain->next, &chain->quota);

    if (error) {
        chain->error = error == -ENOENT ? 0 : error;
        return false;
    }
    chain->steps++;
    if (!(chain->steps & (chain->steps - 1)))
        chain->noted = chain->next;
    chain->next = chain->quota.record.parent;
    return true;
}

int directory_quota_is_within(struct mds *mds, uint64_t share, uint32_t id, uint32_t outer)
{
    struct quota_chain chain = {.mds = mds, .share = share, .next = id};

    while (chain.next != outer) {
        if (!quota_chain_step(&chain))
            return chain.error;
    }
    return 1;
}

int directory_quota_levels(struct mds *mds, uint64_t share, uint32_t id)
{
    struct quota_chain chain = {.mds = mds, .share = share, .next = id};

    while (quota_chain_step(&chain))
        continue;
    return chain.error ? chain.error : (int)chain.steps;
}

int directory_quota_charge(struct mds *mds, uint64_t share, uint32_t id, struct usage_record amount)
{
    struct quota_chain chain = {.mds = mds, .share = share, .next = amount.blocks || amount.files ? id : 0};

    while (quota_chain_step(&chain)) {
        chain.quota.record.usage.blocks += amount.blocks;
        chain.quota.record.usage.files += amount.files;
        chain.error = directory_quota_save(mds, share, &chain.quota);
    }
    return chain.error;
}

int directory_quota_raise_heights(struct mds *mds, uint64_t share, const struct directory_quota *quota)
{
    struct quota_chain chain = {.mds = mds, .share = share, .next = quota->record.parent};

    while (quota_chain_step(&chain) && chain.quota.record.height < quota->record.height + chain.steps) {
        chain.quota.record.height = quota->record.height + chain.steps;
        chain.error = directory_quota_save(mds, share, &chain.quota);
    }
    return chain.error;
}

/* Inode numbers are never used again, so the low half of one is nearly always free. */
int directory_quota_add(struct mds *mds, uint64_t share, struct directory_quota *quota)
{
    struct directory_quota other;
    int error = 0;

    quota->id = (uint32_t)quota->record.directory;
    while (!quota->id || (error = directory_quota_read(mds, share, quota->id, &other)) == 0)
        quota->id++;
    if (error != -ENOENT || (error = directory_quota_save(mds, share, quota)))
        return error;
    return directory_quota_raise_heights(mds, share, quota);
}

/* A directory that still waits for its recount can name a quota that has since been moved below it. That
 * quota then lies in none, until the recount comes back to it. */
int directory_quota_nest(struct mds *mds, uint64_t share, struct directory_quota *quota, uint32_t parent)
{
    struct usage_record usage = quota->record.usage;
    uint32_t former = quota->record.parent;
    int loops = directory_quota_is_within(mds, share, parent, quota->id);
    int error = MIN(loops, 0);

    quota->record.parent = loops ? 0 : parent;
    if (error || (error = directory_quota_save(mds, share, quota)) ||
        (error = directory_quota_charge(mds, share, quota->record.parent, usage)) ||
        (error =
             directory_quota_charge(mds, share, former, (struct usage_record){-usage.blocks, -usage.files})))
        return error;
    return directory_quota_raise_heights(mds, share, quota);
}

int directory_quota_retire(struct mds *mds, uint64_t share, uint32_t id)
{
    struct directory_quota quota;
    int error = directory_quota_read(mds, share, id, &quota);

    if (error)
        return error == -ENOENT ? 0 : error;
    quota.record = (struct directory_quota_record){
        .parent = quota.record.parent, .height = quota.record.height, .usage = quota.record.usage};
    return directory_quota_save(mds, share, &quota);
}
