/* Reading a directory. A position is the core's cookie, and Samba adds "." and ".." itself. */
#include "compat.h"
#include "counting.h"
#include "files.h"
#include "operations.h"
#include "stat.h"

enum { BATCH_ENTRIES = 256 };

struct listing {
    struct open_file *directory;
    bool for_client; /* nothing is hidden from Samba itself */
    uint64_t cookie; /* of the entry given last */
    /* A batch serves only the request that fetched it: a later one must see what has changed since. */
    uint64_t request;
    unsigned count;
    unsigned next;
    bool end;
    union {
        struct dirent entry;
        char with_longest_name[offsetof(struct dirent, d_name) + SHOWN_NAME_MAX + 1];
    } given;
    struct lernas_entry batch[BATCH_ENTRIES];
};

static void seek_listing(vfs_handle_struct *vfs, DIR *stream, long position)
{
    struct listing *listing = (struct listing *)stream;

    (void)vfs;
    listing->cookie = (uint64_t)position;
    listing->count = 0;
    listing->next = 0;
    listing->end = false;
    listing->directory->listed = NULL;
}

static void rewind_listing(vfs_handle_struct *vfs, DIR *stream)
{
    seek_listing(vfs, stream, 0);
}

static long tell_listing(vfs_handle_struct *vfs, DIR *stream)
{
    (void)vfs;
    return (long)((struct listing *)stream)->cookie;
}

/* Samba lists for a client only through a handle that was granted the right to. It also lists for itself, to
 * see whether a directory is empty, which needs no such right. */
static DIR *open_listing(vfs_handle_struct *vfs, files_struct *fsp, const char *mask, uint32_t attributes)
{
    struct open_file *directory = file_of(vfs, fsp);
    struct listing *listing = directory ? talloc(share_of(vfs), struct listing) : NULL;

    (void)mask, (void)attributes;
    if (!listing) {
        errno = directory ? ENOMEM : EBADF;
        return NULL;
    }
    listing->directory = directory;
    listing->for_client = compat_is_fully_open(fsp);
    listing->request = compat_request_number(vfs->conn);
    rewind_listing(vfs, (DIR *)listing);
    return (DIR *)listing;
}

/* Samba takes every failure for the end of the directory, and a mirroring client would then delete what it
 * did not see. A broken connection is the only error that reaches it. */
static void drop_client_on_failure(int result)
{
    if (result < 0 && result != -ESTALE) {
        DBG_ERR("cannot list a directory: %s; dropping the client\n", strerror(-result));
        as_posix(result);
        exit_server_cleanly("a directory could not be listed");
    }
}

static int fetch_batch(struct share *share, struct listing *listing)
{
    const struct lernas_identity *viewer =
        listing->for_client ? share_caller_intending(share, listing->directory->backs_up) : NULL;
    const struct activity_request counted = counting_begin(share, &listing->directory->known.handle);
    int count = lernas_list_visible(share->session, viewer, &listing->directory->known.handle,
                                    listing->cookie, listing->batch, BATCH_ENTRIES, &listing->end);

    if (listing->for_client)
        counting_end(share, &counted);
    drop_client_on_failure(count);
    listing->next = 0;
    listing->count = (unsigned)MAX(count, 0);
    return count;
}

/* Steps on to the next entry whose file is still there to tell its name. NULL at the end. */
static const struct lernas_entry *next_entry(struct share *share, struct listing *listing,
                                             char name[LERNAS_LONG_NAME_MAX + 1])
{
    while (listing->next < listing->count || (!listing->end && fetch_batch(share, listing) > 0)) {
        const struct lernas_entry *entry = &listing->batch[listing->next++];
        int result = lernas_long_name(share->session, &entry->attributes.handle, entry->name, name);

        drop_client_on_failure(result);
        listing->cookie = entry->cookie;
        if (result == 0)
            return entry;
    }
    return NULL;
}

static struct dirent *read_listing(vfs_handle_struct *vfs, files_struct *fsp, DIR *stream,
                                   SMB_STRUCT_STAT *status)
{
    struct listing *listing = (struct listing *)stream;
    char name[LERNAS_LONG_NAME_MAX + 1];

    (void)fsp;
    if (listing->request != compat_request_number(vfs->conn)) {
        listing->request = compat_request_number(vfs->conn);
        seek_listing(vfs, stream, (long)listing->cookie);
    }
    const struct lernas_entry *entry = next_entry(share_of(vfs), listing, name);
    listing->directory->listed = entry;
    if (!entry)
        return NULL;
    listing->given.entry.d_ino = entry->attributes.handle.inode;
    listing->given.entry.d_type = (unsigned char)IFTODT(entry->attributes.mode);
    spelling_show(name, listing->given.with_longest_name + offsetof(struct dirent, d_name));
    /* Of a symbolic link Samba wants the target's attributes, and finds them itself if given none. */
    if (status && S_ISLNK(entry->attributes.mode))
        *status = (SMB_STRUCT_STAT){0};
    else if (status)
        stat_of_file(&entry->attributes, status);
    return &listing->given.entry;
}

static int close_listing(vfs_handle_struct *vfs, DIR *stream)
{
    struct listing *listing = (struct listing *)stream;

    (void)vfs;
    listing->directory->listed = NULL;
    return talloc_free(listing);
}

void listing_operations(struct vfs_fn_pointers *table)
{
    table->fdopendir_fn = open_listing;
    compat_set_listing_operations(
        table, (struct compat_listing_operations){read_listing, seek_listing, tell_listing});
    table->rewind_dir_fn = rewind_listing;
    table->closedir_fn = close_listing;
}
