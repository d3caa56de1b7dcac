#include "mds/check/repair.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/stat.h>

#include "mds/check/audit.h"
#include "mds/check/quota_audit.h"
#include "mds/core/directory.h"
#include "mds/core/extents.h"
#include "mds/core/format.h"
#include "mds/core/inodes.h"
#include "mds/core/request.h"
#include "mds/core/server.h"
#include "mds/core/usage.h"

#define LOST_AND_FOUND "lost+found"

struct repairing {
    struct audit *audit;
    struct request *request;
    struct mds *mds;
    struct tree_id tree;
    unsigned count;
};

static bool has_room(const struct repairing *repairing)
{
    return !store_step_full(repairing->mds->store);
}

static int read_file(const struct repairing *repairing, uint64_t inode, wire_attributes *file)
{
    return inode_read(repairing->mds, repairing->tree.number, inode, file);
}

/* Names or data without an inode get one, which only root may use. */
static int repair_stray(struct repairing *repairing, struct key key)
{
    bool content = key.kind == KIND_NAME || key.kind == KIND_INLINE || key.kind == KIND_EXTENT;
    struct account *account = TABLE_FIND(&repairing->audit->accounts, struct account, key.object, 0);
    wire_attributes file;

    repairing->count++;
    if (!content || account->exists || !key.object || key.object >= repairing->audit->next_inode)
        return store_delete(repairing->mds->store, repairing->tree, key);
    int error = read_file(repairing, key.object, &file);
    if (error == -ENOENT)
        file = inode_blank(repairing->request, repairing->tree.number, key.object,
                           key.kind == KIND_NAME ? S_IFDIR | 0700 : S_IFREG | 0600);
    else if (error)
        return store_delete(repairing->mds->store, repairing->tree, (struct key){key.object, KIND_INODE, 0});
    struct item item;
    if ((error = store_get(repairing->mds->store, repairing->tree, key, &item)))
        return error;
    if (is_patch(key))
        file.flags |= FILE_PATCHED;
    else if (key.kind != KIND_NAME)
        file.size =
            key.kind == KIND_INLINE ? item.size : (key.offset + extent_blocks(item.size)) * BLOCK_BYTES;

    file.parent = ROOT_INODE;
    return inode_save(repairing->mds, &file);
}

static int forget_missing(struct repairing *repairing, const struct account *account)
{
    struct store *store = repairing->mds->store;
    uint64_t object = account->entry.major;
    wire_attributes file;

    repairing->count++;
    if (object == ROOT_INODE) {
        file = inode_blank(repairing->request, repairing->tree.number, object, S_IFDIR | 0700);
        file.parent = object;
        return inode_save(repairing->mds, &file);
    }
    if (account->orphan)
        return store_delete(store, repairing->tree, orphan_key(object));
    if (account->named.kind != KIND_INODE)
        return store_delete(store, repairing->tree, account->named);
    int error = read_file(repairing, account->named.object, &file);
    file.streams = 0;
    return error ? error : inode_save(repairing->mds, &file);
}

static int add_name(struct repairing *repairing, wire_attributes *directory, const char *name,
                    wire_attributes *file)
{
    struct place place = {.directory = directory, .name = name};
    int error = directory_search(repairing->mds, &place);

    if (error)
        return error;
    return place.exact.cookie ? -EEXIST : directory_bind(repairing->request, &place, file);
}

static int open_lost_and_found(struct repairing *repairing, wire_attributes *directory)
{
    wire_attributes root;
    struct place place = {.directory = &root, .name = LOST_AND_FOUND};
    uint64_t number;
    int error = read_file(repairing, ROOT_INODE, &root);

    if (error || (error = directory_search(repairing->mds, &place)))
        return error;
    if (place.exact.cookie)
        return read_file(repairing, S_ISDIR(place.exact.type) ? place.exact.inode : ROOT_INODE, directory);
    if ((error = inode_number(repairing->mds, &number)))
        return error;
    *directory = inode_blank(repairing->request, repairing->tree.number, number, S_IFDIR | 0700);
    return directory_bind(repairing->request, &place, directory);
}

/* A directory in a loop loses the name that it has there. */
static int rescue(struct repairing *repairing, const struct account *account)
{
    wire_attributes directory;
    wire_attributes file;
    char name[32];
    int error = account->named.kind == KIND_NAME
                    ? store_delete(repairing->mds->store, repairing->tree, account->named)
                    : 0;

    repairing->count++;
    snprintf(name, sizeof name, "#%" PRIu64, account->entry.major);
    if (error || (error = open_lost_and_found(repairing, &directory)) ||
        (error = read_file(repairing, account->entry.major, &file)))
        return error;
    file.flags &= ~(uint32_t)(FILE_STREAMS | FILE_TRASHED | FILE_CHARGED);
    return add_name(repairing, &directory, name, &file);
}

static int recount_blob(struct repairing *repairing, const struct account *account)
{
    struct key key = {account->entry.major, KIND_BLOB, 0};
    struct blob_record header;
    int error = store_read(repairing->mds->store, repairing->tree, key, &header, sizeof header);

    if (error || header.references == account->references)
        return error;
    repairing->count++;
    header.references = account->references;
    return header.references ? store_put(repairing->mds->store, repairing->tree, key, &header, sizeof header)
                             : store_delete(repairing->mds->store, repairing->tree, key);
}

static int retype_name(struct repairing *repairing, const struct account *account, wire_attributes file)
{
    struct entry entry;
    struct item item;
    int error = store_get(repairing->mds->store, repairing->tree, account->named, &item);

    repairing->count++;
    file.parent = account->named.object;
    file.cookie = account->named.offset;
    if (error)
        return error;
    return entry_parse(&item, &entry) ? directory_put(repairing->mds, &file, entry.name) : -EIO;
}

static int recount(struct repairing *repairing, const struct account *account)
{
    wire_attributes file;
    int error = read_file(repairing, account->entry.major, &file);
    wire_attributes before = file;

    if (error)
        return error;
    if (account->named.kind == KIND_NAME && account->named_type != account->type)
        return retype_name(repairing, account, file);
    file.links = (uint32_t)account_links_due(account);
    file.blocks = account->blocks;
    file.flags = (file.flags & ~(uint32_t)(FILE_TRASHED | FILE_CHARGED)) |
                 (account->in_trash && !file.links ? FILE_TRASHED : 0U);
    if (account->references && (S_ISDIR(file.mode) || file.links == 1)) {
        file.parent = account->named.object;
        file.cookie = account->named.offset;
    }
    if (account->orphan && (file.links || account->in_trash)) {
        repairing->count++;
        error = store_delete(repairing->mds->store, repairing->tree, orphan_key(account->entry.major));
    }
    if (memcmp(&file, &before, sizeof file) != 0)
        repairing->count++;
    return error ? error : inode_save(repairing->mds, &file);
}

static int repair_quota(struct repairing *repairing, const struct account *account)
{
    wire_attributes file;
    int error = read_file(repairing, account->entry.major, &file);

    if (error || !quota_is_misplaced(repairing->mds, &file))
        return error;
    repairing->count++;
    return quota_repair_place(repairing->request, &file);
}

enum pass { PASS_MISSING, PASS_LOST, PASS_COUNTS, PASS_QUOTAS, PASSES };

static bool is_lost(const struct account *account)
{
    if (account->entry.major == ROOT_INODE || (account->entry.major & BLOB_BIT))
        return false;
    if (!account->references)
        return !account->in_trash && !(account->orphan && !account->links);
    return S_ISDIR(account->type) && account->links && !account->connected;
}

static int repair_account(struct repairing *repairing, const struct account *account, enum pass pass)
{
    uint64_t object = account->entry.major;

    if (!account->exists)
        return pass == PASS_MISSING && (account->named.kind || account->orphan || object == ROOT_INODE)
                   ? forget_missing(repairing, account)
                   : 0;
    /* What hangs below a lost directory is found again with it, so loops are broken one at a time. */
    if (pass == PASS_LOST)
        return is_lost(account) && (!account->references || !repairing->count) ? rescue(repairing, account)
                                                                               : 0;
    if (pass == PASS_COUNTS)
        return object & BLOB_BIT ? recount_blob(repairing, account) : recount(repairing, account);
    return pass == PASS_QUOTAS && !(object & BLOB_BIT) ? repair_quota(repairing, account) : 0;
}

static int repair_pass(struct repairing *repairing, enum pass pass, bool named)
{
    table_for_each (struct account, account, &repairing->audit->accounts) {
        int error = account->faulty && named == !!account->references && has_room(repairing)
                        ? repair_account(repairing, account, pass)
                        : 0;

        if (error)
            return error;
    }
    return 0;
}

static int repair_usage(struct repairing *repairing)
{
    table_for_each (struct tally, tally, &repairing->audit->tallies) {
        if (!has_room(repairing) || memcmp(&tally->found, &tally->recorded, sizeof tally->found) == 0)
            continue;
        int error = usage_write(repairing->mds, repairing->tree, tally->entry.major, tally->found);
        if (error)
            return error;
        repairing->count++;
    }
    return quota_audit_repair(repairing->audit, &repairing->count);
}

int audit_repair(struct audit *audit, struct request *request, unsigned *repaired)
{
    struct repairing repairing = {audit, request, audit->mds, {audit->share}, 0};
    int error = 0;

    for (size_t i = 0; i < audit->stray_count && !error && has_room(&repairing); i++)
        error = repair_stray(&repairing, audit->strays[i]);
    for (enum pass pass = 0; pass < PASSES && !error && !repairing.count; pass++) {
        error = repair_pass(&repairing, pass, false);
        if (!error)
            error = repair_pass(&repairing, pass, true);
    }
    if (!error && !repairing.count && audit->with_usage)
        error = repair_usage(&repairing);
    *repaired = error ? 0 : repairing.count;
    return error;
}
