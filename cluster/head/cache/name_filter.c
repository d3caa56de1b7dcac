#include "head/cache/name_filter.h"

#include "head/cache/file.h"
#include "head/cache/pages.h"
#include "rpc/reply.h"

/* NULL unless there is one, from under the present token, and undamaged (LOAN6). */
static struct page *name_filter_page(const struct file *directory)
{
    struct cache *cache = directory->mount->cache;
    struct page *page = page_find(cache, &directory->cached, SHM_NAME_FILTER_BLOCK);

    if (!page || ((struct shm_name_filter *)page_data(cache, page))->names_tag != directory->names_tag)
        return NULL;
    if (page_intact(cache, page))
        return page;
    page_drop(cache, page);
    return NULL;
}

/* Either of `name` and `complete` may be left out. */
static void amend(struct file *directory, const char *name, bool complete)
{
    struct cache *cache = directory->mount->cache;
    struct page *page = name_filter_page(directory);

    if (!page)
        return;
    struct shm_name_filter *filter = (struct shm_name_filter *)page_data(cache, page);

    page_hold(cache, page);
    page_withdraw(cache, page);
    if (name)
        shm_name_filter_add(filter, name);
    filter->complete |= complete;
    page_publish(cache, page, checksum(filter, BLOCK_BYTES));
    page_release(cache, page);
}

void name_filter_add(struct file *directory, const char *name)
{
    amend(directory, name, false);
}

void name_filter_complete(struct file *directory)
{
    amend(directory, NULL, true);
}

void name_filter_begin(struct file *directory)
{
    struct cache *cache = directory->mount->cache;

    if (name_filter_page(directory) || !cache_can_lend_page(cache))
        return;
    cache_drop_range(cache, &directory->cached, range_of(SHM_NAME_FILTER_BLOCK));
    struct page *page = page_new(cache, &directory->cached, SHM_NAME_FILTER_BLOCK);
    struct shm_name_filter *filter = (struct shm_name_filter *)page_data(cache, page);

    *filter = (struct shm_name_filter){.names_tag = directory->names_tag};
    shm_name_filter_add(filter, ".");
    shm_name_filter_add(filter, "..");
    shm_name_filter_add(filter, SNAPSHOTS_NAME);
    page_publish(cache, page, checksum(filter, BLOCK_BYTES));
    page_release(cache, page);
}
