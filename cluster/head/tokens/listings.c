#include "head/tokens/listings.h"

#include <sys/stat.h>

#include "head/cache/file.h"
#include "head/cache/name_filter.h"
#include "head/cache/pages.h"
#include "head/mount/mount.h"
#include "head/tokens/tokens.h"
#include "head/uplink/uplink.h"
#include "rpc/reply.h"

/* Whether none of the listing's pages has been evicted. */
static bool whole(const struct file *directory)
{
    bool has_name_filter = page_find(directory->mount->cache, &directory->cached, SHM_NAME_FILTER_BLOCK);
    size_t listed_pages = directory->cached.pages.count - (has_name_filter ? 1 : 0);

    return listing_pages(directory) && directory->listing.pages == listed_pages;
}

/* Whether the entries after `cookie` are, or begin with, the next ones to keep. */
static bool extends(const struct file *directory, uint64_t cookie)
{
    return whole(directory) ? !directory->listing.last && cookie == directory->listing.until : cookie == 0;
}

/* Returns how many of the entries from `first` on went into the page. */
static unsigned add_page(struct file *directory, const wire_reply *reply, unsigned first)
{
    struct cache *cache = directory->mount->cache;
    struct listing *kept = &directory->listing;
    struct page *page = page_new(cache, &directory->cached, kept->pages++);
    struct shm_listing_page *contents = (void *)page_data(cache, page);
    unsigned next = first;

    *contents = (struct shm_listing_page){.after = kept->until};
    for (; next < COUNT(reply, entries); next++) {
        const wire_entry *entry = &ITEMS(reply, entries)[next];

        if (!shm_listing_add(contents, entry, &ITEMS(reply, grants)[entry->grant].attributes.handle))
            break;
        kept->until = entry->cookie;
    }
    contents->last = kept->last = next == COUNT(reply, entries) && reply->number;
    page_publish(cache, page, checksum(contents, BLOCK_BYTES));
    page_release(cache, page);
    return next - first;
}

void listing_take(const wire_call *call, const wire_reply *reply, void *context)
{
    struct mount *mount = context;
    struct file *directory = file_find(mount, &call->file);
    bool current = false;

    /* The directory of snapshots leads into other trees, and changes without notice. */
    if (!directory || !(directory->tokens.bits & TOKEN_STAT) || !cache_can_lend_page(mount->cache) ||
        call->file.inode == SNAPSHOTS_INODE)
        return;
    for (unsigned i = 0; i < COUNT(reply, grants) && !current; i++) {
        const wire_attributes *listed = &ITEMS(reply, grants)[i].attributes;

        current = handle_equal(&listed->handle, &call->file) && listed->change == directory->served.change;
    }
    if (!current)
        return;
    if (!whole(directory)) {
        cache_drop_range(mount->cache, &directory->cached, (struct range){0, SHM_NAME_FILTER_BLOCK});
        directory->listing =
            (struct listing){.names_tag = directory->names_tag, .change = directory->served.change};
    }
    if (!extends(directory, call->arguments.as.listing.cookie) || (!COUNT(reply, entries) && !reply->number))
        return;
    unsigned done = 0;

    do
        done += add_page(directory, reply, done);
    while (done < COUNT(reply, entries));
    if (!call->arguments.as.listing.cookie)
        name_filter_begin(directory);
    for (unsigned i = 0; i < COUNT(reply, entries); i++)
        name_filter_add(directory, ITEMS(reply, entries)[i].name);
    if (directory->listing.last)
        name_filter_complete(directory);
}

/* Clients that list together queue up, so that one asks for all. An SMB server never queues: the client ahead
 * of it may be waiting for one of its leases. */
int listing_extend(struct mount *mount, const wire_access *access)
{
    struct file *directory = file_find(mount, &access->file);
    bool queues = request_context()->foreign;
    wire_listing listing = {access->offset,
                            access->offset ? WIRE_LIST_MAX : (u_int)MIN(access->length, WIRE_LIST_MAX)};
    int error = 0;

    if (!directory)
        return 0;
    file_reference(directory);
    if (queues)
        mutex_lock(&directory->fetching);
    if (extends(directory, access->offset))
        error = uplink_call(
            mount, &(wire_call){.file = access->file, .arguments = {CALL_LIST, .as.listing = listing}}, NULL,
            listing_take, mount);
    if (queues)
        mutex_unlock(&directory->fetching);
    file_unreference(directory);
    return error;
}

/* An answer that was recorded before a failover grants nothing: that directory may no longer be empty. */
void listing_take_creation(const wire_call *call, const wire_reply *reply, void *mount)
{
    const wire_grant *grant = &ITEMS(reply, grants)[reply->subject];
    struct file *directory = file_find(mount, &grant->attributes.handle);

    if (directory && S_ISDIR(call->arguments.as.creation.mode) && grant->serial && grant->bits & TOKEN_STAT) {
        name_filter_begin(directory);
        name_filter_complete(directory);
    }
}
