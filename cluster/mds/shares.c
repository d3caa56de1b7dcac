/* Shares: finding, making and deleting them. */
#include "mds/inodes.h"

#include <errno.h>
#include <sys/stat.h>

#include "mds/tokens.h"

static int find_share(struct store *store, const char *name, struct key *key, struct share_record *share)
{
    struct item item;
    int error;

    for (*key = (struct key){0, KIND_SHARE, 0};
         (error = store_next_of_kind(store, TREE_CATALOG, *key, &item)) == 0; key->offset++) {
        if (item.size != sizeof *share)
            return -EIO;
        *key = item.key;
        memcpy(share, item.value, sizeof *share);
        if (!share->deleted && strncmp(share->name, name, sizeof share->name) == 0)
            break;
    }
    return error;
}

static int open_share(struct request *request, struct key *key, struct share_record *share,
                      wire_attributes **root)
{
    int error = find_share(request->store, request->call->arguments.as.naming.name, key, share);

    return error
               ? error
               : inode_follow(request, &(wire_attributes){.handle.share = key->offset}, key->offset, 0, root);
}

int handle_root(struct request *request)
{
    wire_attributes *root;
    int error = open_share(request, &(struct key){0}, &(struct share_record){0}, &root);

    if (!error)
        request_set_subject(request, root);
    return error;
}

int handle_share_create(struct request *request)
{
    const wire_creation *creation = &request->call->arguments.as.creation;
    struct share_record share;
    struct key key;
    wire_attributes *root;
    int error = *creation->name ? find_share(request->store, creation->name, &key, &share) : -EINVAL;

    if (error != -ENOENT)
        return error ? error : -EEXIST;
    error = inode_new(request, 0, S_IFDIR | (creation->mode & ALLPERMS), &root);
    if (error)
        return error;
    root->parent = root->handle.inode;
    share = (struct share_record){0};
    memcpy(share.name, creation->name, strlen(creation->name));
    error = store_put(request->store, TREE_CATALOG, (struct key){0, KIND_SHARE, root->handle.share}, &share,
                      sizeof share);
    return error ? error : inode_save(request->mds, root);
}

int handle_share_delete(struct request *request)
{
    struct share_record share;
    struct key key;
    wire_attributes *root;
    int error = open_share(request, &key, &share, &root);

    if (error)
        return error;
    name_locks_want(request, &root->handle, NAME_LOCK_SUBTREE, GATE_EXCLUSIVE);
    request->reply.number = key.offset;
    share.deleted = true;
    reaper_call(request->mds);
    return store_put(request->store, TREE_CATALOG, key, &share, sizeof share);
}

void share_recall(struct mds *mds, uint64_t share)
{
    struct request request = {.mds = mds};
    struct ranges inodes = {0};

    table_for_each (struct file_state, state, &mds->files) {
        if (state->entry.major == share)
            ranges_add(&inodes, (struct range){state->entry.minor, state->entry.minor + 1});
    }
    for (const struct range *range = inodes.items; range < inodes.items + inodes.count; range++) {
        for (uint64_t inode = range->start; inode < range->end; inode++) {
            wire_attributes file = {.handle = {mds->setup.volume->id, share, inode, 0}};
            struct claim *claim = request_claim(&request, &file, CLAIM_LOOK | CLAIM_CHANGE | CLAIM_DOOM);

            claim->need.mode = DATA_WRITE;
            claim->need.required = range_to_wire(RANGE_ALL);
            name_locks_take(&request);
            tokens_recall(&request);
            name_locks_release(&request);
            request_drop_claims(&request);
        }
    }
    ranges_clear(&inodes);
}
