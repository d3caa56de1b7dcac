/* Mending what an audit has found. Nothing that holds a file's data is thrown away if an inode can be made
 * for it. A pass mends one sort of fault, since each sort changes what the audit knows of the next. */
#include "mds/audit.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/stat.h>

#include "mds/usage.h"

#define LOST_AND_FOUND "lost+found"

struct mending {
    struct audit *audit;
    struct request *request;
    struct mds *mds;
    struct tree_id tree;
    unsigned count;
};

static bool has_room(const struct mending *mending)
{
    return !store_step_full(mending->mds->store);
}

static int read_file(const struct mending *mending, uint64_t inode, wire_attributes *file)
{
    return inode_read(mending->mds, mending->tree.number, inode, file);
}

/* Names or data without an inode get one, which only root may use. */
static int mend_stray(struct mending *mending, struct key key)
{
    bool content = key.kind == KIND_NAME || key.kind == KIND_INLINE || key.kind == KIND_EXTENT;
    struct account *account = TABLE_FIND(&mending->audit->accounts, struct account, key.object, 0);
    wire_attributes file;

    mending->count++;
    if (!content || account->exists || !key.object || key.object >= mending->audit->next_inode)
        return store_delete(mending->mds->store, mending->tree, key);
    int error = read_file(mending, key.object, &file);
    if (error == -ENOENT)
        file = inode_blank(mending->request, mending->tree.number, key.object,
                           key.kind == KIND_NAME ? S_IFDIR | 0700 : S_IFREG | 0600);
    else if (error)
        return store_delete(mending->mds->store, mending->tree, (struct key){key.object, KIND_INODE, 0});
    struct item item;
    if ((error = store_get(mending->mds->store, mending->tree, key, &item)))
        return error;
    if (key.kind != KIND_NAME)
        file.size =
            key.kind == KIND_INLINE ? item.size : (key.offset + extent_blocks(item.size)) * BLOCK_BYTES;

    file.parent = ROOT_INODE;
    return inode_save(mending->mds, &file);
}

static int forget_missing(struct mending *mending, const struct account *account)
{
    struct store *store = mending->mds->store;
    uint64_t object = account->entry.major;
    wire_attributes file;

    mending->count++;
    if (object == ROOT_INODE) {
        file = inode_blank(mending->request, mending->tree.number, object, S_IFDIR | 0700);
        file.parent = object;
        return inode_save(mending->mds, &file);
    }
    if (account->orphan)
        return store_delete(store, mending->tree, orphan_key(object));
    if (account->named.kind != KIND_INODE)
        return store_delete(store, mending->tree, account->named);
    int error = read_file(mending, account->named.object, &file);
    file.streams = 0;
    return error ? error : inode_save(mending->mds, &file);
}

static int add_name(struct mending *mending, wire_attributes *directory, const char *name,
                    wire_attributes *file)
{
    struct place place = {.directory = directory, .name = name};
    int error = directory_search(mending->mds, &place);

    return error ? error : place.exact.cookie ? -EEXIST : directory_bind(mending->request, &place, file);
}

static int open_lost_and_found(struct mending *mending, wire_attributes *directory)
{
    wire_attributes root;
    struct place place = {.directory = &root, .name = LOST_AND_FOUND};
    uint64_t number;
    int error = read_file(mending, ROOT_INODE, &root);

    if (error || (error = directory_search(mending->mds, &place)))
        return error;
    if (place.exact.cookie)
        return read_file(mending, S_ISDIR(place.exact.type) ? place.exact.inode : ROOT_INODE, directory);
    if ((error = inode_number(mending->mds, &number)))
        return error;
    *directory = inode_blank(mending->request, mending->tree.number, number, S_IFDIR | 0700);
    return directory_bind(mending->request, &place, directory);
}

/* A directory in a loop loses the name that it has there. */
static int rescue(struct mending *mending, const struct account *account)
{
    wire_attributes directory;
    wire_attributes file;
    char name[32];
    int error = account->named.kind == KIND_NAME
                    ? store_delete(mending->mds->store, mending->tree, account->named)
                    : 0;

    mending->count++;
    snprintf(name, sizeof name, "#%" PRIu64, account->entry.major);
    if (error || (error = open_lost_and_found(mending, &directory)) ||
        (error = read_file(mending, account->entry.major, &file)))
        return error;
    file.flags &= ~(uint32_t)(FILE_STREAMS | FILE_TRASHED | FILE_CHARGED);
    return add_name(mending, &directory, name, &file);
}

static int recount_blob(struct mending *mending, const struct account *account)
{
    struct key key = {account->entry.major, KIND_BLOB, 0};
    struct blob_record header;
    int error = store_read(mending->mds->store, mending->tree, key, &header, sizeof header);

    if (error || header.references == account->references)
        return error;
    mending->count++;
    header.references = account->references;
    return header.references ? store_put(mending->mds->store, mending->tree, key, &header, sizeof header)
                             : store_delete(mending->mds->store, mending->tree, key);
}

static int retype_name(struct mending *mending, const struct account *account, wire_attributes file)
{
    struct entry entry;
    struct item item;
    int error = store_get(mending->mds->store, mending->tree, account->named, &item);

    mending->count++;
    file.parent = account->named.object;
    file.cookie = account->named.offset;
    return error ? error : entry_parse(&item, &entry) ? directory_put(mending->mds, &file, entry.name) : -EIO;
}

static int recount(struct mending *mending, const struct account *account)
{
    wire_attributes file;
    int error = read_file(mending, account->entry.major, &file);
    wire_attributes before = file;

    if (error)
        return error;
    if (account->named.kind == KIND_NAME && account->named_type != account->type)
        return retype_name(mending, account, file);
    file.links = (uint32_t)account_links_due(account);
    file.blocks = account->blocks;
    file.flags = (file.flags & ~(uint32_t)(FILE_TRASHED | FILE_CHARGED)) |
                 (account->in_trash && !file.links ? FILE_TRASHED : 0U);
    if (account->references && (S_ISDIR(file.mode) || file.links == 1)) {
        file.parent = account->named.object;
        file.cookie = account->named.offset;
    }
    if (account->orphan && (file.links || account->in_trash)) {
        mending->count++;
        error = store_delete(mending->mds->store, mending->tree, orphan_key(account->entry.major));
    }
    mending->count += memcmp(&file, &before, sizeof file) != 0;
    return error ? error : inode_save(mending->mds, &file);
}

enum pass { PASS_MISSING, PASS_LOST, PASS_COUNTS, PASSES };

static bool is_lost(const struct account *account)
{
    if (account->entry.major == ROOT_INODE || (account->entry.major & BLOB_BIT))
        return false;
    if (!account->references)
        return !account->in_trash && !(account->orphan && !account->links);
    return S_ISDIR(account->type) && account->links && !account->connected;
}

static int mend_account(struct mending *mending, const struct account *account, enum pass pass)
{
    uint64_t object = account->entry.major;

    if (!account->exists)
        return pass == PASS_MISSING && (account->named.kind || account->orphan || object == ROOT_INODE)
                   ? forget_missing(mending, account)
                   : 0;
    /* What hangs below a lost directory is found again with it, so loops are broken one at a time. */
    if (pass == PASS_LOST)
        return is_lost(account) && (!account->references || !mending->count) ? rescue(mending, account) : 0;
    if (pass == PASS_COUNTS)
        return object & BLOB_BIT ? recount_blob(mending, account) : recount(mending, account);
    return 0;
}

static int mend_pass(struct mending *mending, enum pass pass, bool named)
{
    table_for_each (struct account, account, &mending->audit->accounts) {
        int error = account->faulty && named == !!account->references && has_room(mending)
                        ? mend_account(mending, account, pass)
                        : 0;

        if (error)
            return error;
    }
    return 0;
}

static int mend_usage(struct mending *mending)
{
    table_for_each (struct tally, tally, &mending->audit->tallies) {
        if (!has_room(mending) || memcmp(&tally->found, &tally->recorded, sizeof tally->found) == 0)
            continue;
        int error = usage_write(mending->mds, mending->tree, tally->entry.major, tally->found);
        if (error)
            return error;
        mending->count++;
    }
    return 0;
}

int audit_mend(struct audit *audit, struct request *request, unsigned *mended)
{
    struct mending mending = {audit, request, audit->mds, {audit->share}, 0};
    int error = 0;

    for (size_t i = 0; i < audit->stray_count && !error && has_room(&mending); i++)
        error = mend_stray(&mending, audit->strays[i]);
    for (enum pass pass = 0; pass < PASSES && !error && !mending.count; pass++) {
        error = mend_pass(&mending, pass, false);
        if (!error)
            error = mend_pass(&mending, pass, true);
    }
    if (!error && !mending.count)
        error = mend_usage(&mending);
    *mended = error ? 0 : mending.count;
    return error;
}
