#include "mds/core/blobs.h"

#include <errno.h>

#include "mds/core/format.h"
#include "mds/core/inodes.h"
#include "mds/core/request.h"
#include "mds/core/server.h"

static int read_header(struct mds *mds, struct tree_id tree, uint64_t id, struct blob_record *header)
{
    return store_read(mds->store, tree, (struct key){id, KIND_BLOB, 0}, header, sizeof *header);
}

static int write_header(struct mds *mds, struct tree_id tree, uint64_t id, const struct blob_record *header)
{
    return store_put(mds->store, tree, (struct key){id, KIND_BLOB, 0}, header, sizeof *header);
}

int blob_read(struct mds *mds, struct tree_id tree, uint64_t id, struct bytes *bytes)
{
    struct blob_record header = {0};
    int error = id ? read_header(mds, tree, id, &header) : 0;

    for (uint64_t done = 0; !error && done < header.size; done += ITEM_MAX) {
        size_t size = MIN(ITEM_MAX, header.size - done);

        if (store_read(mds->store, tree, (struct key){id, KIND_BLOB_PART, done / ITEM_MAX},
                       bytes_reserve(bytes, size), size))
            return -EIO;
        bytes->size += size;
    }
    return error;
}

static int blob_write(struct mds *mds, struct tree_id tree, uint64_t id, const uint8_t *data, size_t size)
{
    int error =
        store_may_grow(mds->store) ? write_header(mds, tree, id, &(struct blob_record){1, size}) : -ENOSPC;

    for (size_t done = 0; !error && done < size; done += ITEM_MAX)
        error = store_put(mds->store, tree, (struct key){id, KIND_BLOB_PART, done / ITEM_MAX}, data + done,
                          MIN(ITEM_MAX, size - done));
    return error;
}

/* Bytes whose hash is taken go under the next id. */
int blob_find(struct mds *mds, struct tree_id tree, const void *data, size_t size, uint64_t *id)
{
    for (*id = fold_hash(&mds->folding, data, size) | BLOB_BIT;; *id = (*id + 1) | BLOB_BIT) {
        struct bytes stored = {0};
        int error = blob_read(mds, tree, *id, &stored);
        bool same = !error && stored.data && stored.size == size && memcmp(stored.data, data, size) == 0;

        bytes_free(&stored);
        if (error || same)
            return error;
    }
}

static int blob_hold(struct mds *mds, struct tree_id tree, const void *data, size_t size, uint64_t *id)
{
    struct blob_record header;
    int error = blob_find(mds, tree, data, size, id);

    if (error == -ENOENT)
        return blob_write(mds, tree, *id, data, size);
    if (error || (error = read_header(mds, tree, *id, &header)))
        return error;
    header.references++;
    return write_header(mds, tree, *id, &header);
}

static int blob_release(struct mds *mds, struct tree_id tree, uint64_t id)
{
    struct blob_record header;

    if (read_header(mds, tree, id, &header))
        return -EIO;
    if (--header.references)
        return write_header(mds, tree, id, &header);
    int error = store_delete(mds->store, tree, (struct key){id, KIND_BLOB, 0});

    for (uint64_t part = 0; !error && part < divide_up(header.size, ITEM_MAX); part++)
        error = store_delete(mds->store, tree, (struct key){id, KIND_BLOB_PART, part});
    return error;
}

int blob_replace(struct mds *mds, struct tree_id tree, uint64_t *id, const void *data, size_t size)
{
    uint64_t old = *id;
    int error = 0;

    *id = 0;
    if (size)
        error = blob_hold(mds, tree, data, size, id);
    return error || !old ? error : blob_release(mds, tree, old);
}

int handle_blob(struct request *request)
{
    wire_attributes *file;
    struct bytes blob = {0};
    int error = inode_open(request, &request->call->file, 0, &file);

    if (!error)
        error = blob_read(request->mds, tree_of(file), request->call->arguments.as.blob, &blob);
    if (!error)
        reply_set_data(&request->reply, blob.data, blob.size);
    bytes_free(&blob);
    return error;
}
