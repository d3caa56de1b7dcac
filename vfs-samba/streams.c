#include "streams.h"

#include "compat.h"
#include "files.h"
#include "operations.h"

#define DATA_TYPE ":$DATA"

enum { BATCH_ENTRIES = 16 };

/* Samba gives ":name" or ":name:$DATA". The first colon is kept, since a stream may be called "." or "..". */
int streams_entry(struct share *share, const struct lernas_handle *base, const char *name, bool create,
                  struct entry *entry)
{
    size_t length = 1 + strcspn(name + 1, ":");

    if (name[length] && !strequal(name + length, DATA_TYPE))
        return -EINVAL;
    if (length > LERNAS_LONG_NAME_MAX)
        return -ENAMETOOLONG;
    *entry = (struct entry){.who = NULL};
    memcpy(entry->long_name, name, length);
    int result = lernas_short_name(entry->long_name, entry->name);
    return result < 0 ? result : lernas_streams(share->session, base, create, &entry->directory);
}

int streams_find(struct share *share, const struct lernas_handle *base, const char *name,
                 struct lernas_attributes *found)
{
    struct entry entry;
    int result = streams_entry(share, base, name, false, &entry);

    return result < 0 ? result : lernas_lookup(share->session, NULL, &entry.directory, entry.name, found);
}

static int describe(struct share *share, const struct lernas_entry *stream, TALLOC_CTX *context,
                    unsigned *count, struct stream_struct **list)
{
    char long_name[LERNAS_LONG_NAME_MAX + 1];
    int result = lernas_long_name(share->session, &stream->attributes.handle, stream->name, long_name);

    if (result < 0)
        return result == -ESTALE ? 0 : result;
    struct stream_struct *longer = talloc_realloc(context, *list, struct stream_struct, *count + 1);
    char *name = longer ? talloc_asprintf(longer, "%s" DATA_TYPE, long_name) : NULL;

    if (longer)
        *list = longer;
    if (!name)
        return -ENOMEM;
    longer[(*count)++] = (struct stream_struct){.name = name,
                                                .size = (off_t)stream->attributes.size,
                                                .alloc_size = (off_t)stream->attributes.bytes_used};
    return 0;
}

static int describe_all(struct share *share, const struct lernas_handle *base, TALLOC_CTX *context,
                        unsigned *count, struct stream_struct **list)
{
    struct lernas_entry batch[BATCH_ENTRIES];
    struct lernas_handle directory;
    uint64_t cookie = 0;
    bool end = false;
    int result = lernas_streams(share->session, base, false, &directory);

    while (result >= 0 && !end) {
        int listed = lernas_list(share->session, NULL, &directory, cookie, batch, BATCH_ENTRIES, &end);

        result = listed;
        for (int i = 0; i < listed && result >= 0; i++) {
            result = describe(share, &batch[i], context, count, list);
            cookie = batch[i].cookie;
        }
    }
    return result == -ENOENT || result == -ESTALE ? 0 : result;
}

static NTSTATUS list_streams(vfs_handle_struct *vfs, files_struct *fsp, TALLOC_CTX *context, unsigned *count,
                             struct stream_struct **list)
{
    const struct open_file *base = file_base(vfs, fsp);
    /* During a close, Samba lists streams only to delete them ahead of the file, so it is shown none. The
     * core removes them with the file itself: not with one of its names, and not before a deletion that
     * may fail or be undone. */
    int result = base && !compat_is_closing(fsp)
                     ? describe_all(share_of(vfs), &base->known.handle, context, count, list)
                     : 0;

    return result < 0 ? as_status(result) : SMB_VFS_NEXT_FSTREAMINFO(vfs, fsp, context, count, list);
}

void streams_operations(struct vfs_fn_pointers *table)
{
    table->fstreaminfo_fn = list_streams;
}
