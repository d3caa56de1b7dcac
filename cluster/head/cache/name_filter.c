/* Knowing which names a directory does not have, so that the lookup before a create costs no message.
 *
 * A head knows all the names of a directory that it has made, or listed to the end. It stays so while the
 * head has the stat token, since each name that it adds itself comes back as a binding.
 */
#include "head/cache/file.h"

#include <sys/stat.h>

#include "mds/directory.h"
#include "rpc/reply.h"

/* NULL unless there is one, from under the present token. */
static struct page *name_filter_page(const struct file *directory)
{
    struct cache *cache = directory->mount->cache;
    struct page *page = page_find(cache, &directory->cached, SHM_NAME_FILTER_BLOCK);

    return page && ((struct shm_name_filter *)page_data(cache, page))->names_tag == directory->names_tag
               ? page
               : NULL;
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
    page_publish(cache, page, 0);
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

    if (name_filter_page(directory) || !cache->hold_room.left)
        return;
    cache_drop_range(cache, &directory->cached, range_of(SHM_NAME_FILTER_BLOCK));
    struct page *page = page_new(cache, &directory->cached, SHM_NAME_FILTER_BLOCK);
    struct shm_name_filter *filter = (struct shm_name_filter *)page_data(cache, page);

    *filter = (struct shm_name_filter){.names_tag = directory->names_tag};
    shm_name_filter_add(filter, ".");
    shm_name_filter_add(filter, "..");
    shm_name_filter_add(filter, SNAPSHOTS_NAME);
    page_publish(cache, page, 0);
    page_release(cache, page);
}

/* An answer that was recorded before a failover grants nothing: that directory may no longer be empty. */
void name_filter_take_creation(const wire_call *call, const wire_reply *reply, void *mount)
{
    const wire_grant *grant = &ITEMS(reply, grants)[reply->subject];
    struct file *directory = file_find(mount, &grant->attributes.handle);

    if (directory && S_ISDIR(call->arguments.as.creation.mode) && grant->serial && grant->bits & TOKEN_STAT) {
        name_filter_begin(directory);
        name_filter_complete(directory);
    }
}
