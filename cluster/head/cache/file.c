#include "head/cache/file.h"

#include <sys/stat.h>

#include "head/cache/pages.h"

/* As Linux's relatime: a read is noted if it is the first since a change, or for a day. */
enum { ATIME_SECONDS = 24 * 60 * 60 };

wire_attributes file_attributes(const struct file *file)
{
    const struct pending *pending = &file->pending;
    wire_attributes attributes = file->served;

    if (pending->flags & COMMIT_MODIFIED) {
        attributes.size = MAX(attributes.size, pending->size);
        attributes.blocks = MIN(attributes.blocks + file->cached.dirty.count + file->pages_writing,
                                divide_up(attributes.size, BLOCK_BYTES));
        attributes.change = MAX(attributes.change, pending->change);
        attributes.modified = pending->modified;
        if (time_before(attributes.changed, pending->modified))
            attributes.changed = pending->modified;
    }
    if (pending->flags & COMMIT_ACCESSED && time_before(attributes.accessed, pending->accessed))
        attributes.accessed = pending->accessed;
    return attributes;
}

bool file_size_exact(const struct file *file)
{
    return ranges_cover(&file->tokens.read, (struct range){block_of(file_attributes(file).size), RANGE_END});
}

/* A time in the future would otherwise make every read the first. */
bool file_atime_due(const wire_attributes *attributes)
{
    wire_time now = time_from_ns(clock_wall());
    wire_time accessed = attributes->accessed;

    if (attributes->flags & FILE_READ_ONLY)
        return false;
    return (!time_before(attributes->changed, accessed) && time_before(attributes->changed, now)) ||
           accessed.seconds < now.seconds - ATIME_SECONDS;
}

bool file_has(const struct file *file, const wire_need *need)
{
    const struct ranges *held = need->mode == DATA_WRITE ? &file->tokens.write : &file->tokens.read;

    return (file->tokens.bits & need->bits) == need->bits &&
           (need->mode == DATA_NONE || ranges_cover(held, range_from_wire(need->required)));
}

bool file_unflushed(const struct file *file)
{
    return file->pending.flags || file->cached.dirty.count || file->flushes;
}

uint32_t listing_pages(const struct file *directory)
{
    const struct listing *kept = &directory->listing;

    return kept->names_tag == directory->names_tag && kept->change == directory->served.change ? kept->pages
                                                                                               : 0;
}

void file_publish(struct file *file)
{
    struct shm_file_state state = {.attributes = file_attributes(file),
                                   .data_tag = file->cached.tag,
                                   .names_tag = file->names_tag,
                                   .lease = file->mount->index,
                                   .listing_pages = listing_pages(file)};

    if (file->tokens.bits & TOKEN_STAT)
        state.flags = SHM_STAT | SHM_SIZE_EXACT;
    if (file_size_exact(file))
        state.flags |= SHM_SIZE_EXACT;
    if (file_atime_due(&state.attributes))
        state.flags |= SHM_ATIME_DUE;
    if (file->write_leases)
        state.flags |= SHM_LEASED;
    if (file->hidden)
        cache_withdraw_file(file->mount->cache, &file->cached);
    else
        cache_publish_file(file->mount->cache, &file->cached, &state);
}

void file_verify(const struct file *file)
{
    assert(file->references >= file->users + file->recalls + file->opens);
    assert(!file->cached.dirty.count || file->tokens.bits & TOKEN_MODIFY);
    if (!S_ISREG(file->served.mode))
        return;
    list_for_each (struct page, page, &file->cached.pages, in_file) {
        struct range block = range_of(page_record(file->mount->cache, page)->block);

        assert(ranges_cover(page->dirty ? &file->tokens.write : &file->tokens.read, block));
    }
}
