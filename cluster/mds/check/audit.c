#include "mds/check/audit.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "base/bitmap.h"
#include "base/memory.h"
#include "mds/check/quota_audit.h"
#include "mds/check/screen.h"
#include "mds/core/blobs.h"
#include "mds/core/directory.h"
#include "mds/core/format.h"
#include "mds/core/inodes.h"
#include "mds/core/patches.h"
#include "mds/core/request.h"
#include "mds/core/server.h"
#include "mds/core/shares.h"
#include "mds/core/usage.h"

enum { ITEMS_PER_BREATH = 4096, STRAYS_MAX = 1 << 16, DEPTH_MAX = 1 << 20 };

#define fault(audit, object, format, ...)                                                           \
    do {                                                                                            \
        find_account(audit, object)->faulty = true;                                                 \
        if (in_scope(audit, object))                                                                \
            report_fault((audit)->report, "share %" PRIu64 ".%" PRIu64 ", %s %" PRIu64 ": " format, \
                         (audit)->share / SHARE_STEP, (audit)->share % SHARE_STEP,                  \
                         (object)&BLOB_BIT ? "blob" : "inode", (object), ##__VA_ARGS__);            \
    } while (0)

static bool in_scope(const struct audit *audit, uint64_t object)
{
    return !audit->scope || bitmap_test(audit->scope, screen_bucket(object));
}

/* What is noted of an object outside the scope is never read. */
static struct account *find_account(struct audit *audit, uint64_t object)
{
    return in_scope(audit, object) ? TABLE_GET(&audit->accounts, struct account, object, 0)
                                   : &audit->elsewhere;
}

static struct tally *find_tally(struct audit *audit, uint64_t account)
{
    return TABLE_GET(&audit->tallies, struct tally, account, 0);
}

static void note_stray(struct audit *audit, const struct item *item, const char *why)
{
    fault(audit, item->key.object, "an item of kind %u %s", item->key.kind, why);
    if (in_scope(audit, item->key.object) && audit->stray_count < STRAYS_MAX)
        APPEND(audit->strays, audit->stray_count) = item->key;
}

/* An orphan may be half freed. */
static void finish_file(struct audit *audit)
{
    const wire_attributes *file = &audit->file;
    const struct account *account = file->mode ? find_account(audit, file->handle.inode) : NULL;

    if (account && !account->orphan && file->blocks != account->blocks)
        fault(audit, file->handle.inode, "its count of blocks is %" PRIu64 ", and it has %" PRIu64,
              file->blocks, account->blocks);
    audit->file = (wire_attributes){0};
    audit->mapped_end = 0;
}

static void charge(struct audit *audit, const struct inode_record *record)
{
    uint64_t accounts[ACCOUNTS_OF_A_FILE];

    for (unsigned i = usage_accounts(record, accounts); i--;) {
        struct tally *tally = find_tally(audit, accounts[i]);

        tally->found.blocks += usage_blocks(record);
        tally->found.files++;
    }
}

static void audit_inode(struct audit *audit, const struct item *item, const struct inode_record *record)
{
    const wire_attributes *file = &audit->file;
    uint64_t inode = item->key.object;
    struct account *account = find_account(audit, inode);

    finish_file(audit);
    inode_from_record(audit->mds, audit->share, inode, record, &audit->file);
    charge(audit, record);
    quota_audit_inode(audit, inode, record);
    audit->inode_count++;
    account->exists = true;
    account->flags = file->flags;
    account->type = file->mode & S_IFMT;
    account->links = file->links;
    account->parent = file->parent;
    if (inode >= audit->next_inode)
        fault(audit, inode, "its number has not been given out yet");
    if ((!account->orphan && account->in_trash != !!(file->flags & FILE_TRASHED)) ||
        account->orphan + (account->in_trash && !(file->flags & FILE_CHARGED)) != !file->links)
        fault(audit, inode, "it has %u links, and is %s the deleted files", file->links,
              file->links ? "among" : "not rightly among");
    if (audit->has_quotas && in_scope(audit, inode) && quota_is_misplaced(audit->mds, file))
        fault(audit, inode, "it is charged to another quota than its directory's");
    const uint64_t held[] = {file->acl, file->xattrs, file->target, file->streams};
    for (size_t i = 0; i < COUNT_OF(held); i++) {
        if (held[i])
            find_account(audit, held[i])->references++;
    }
    if (file->streams)
        find_account(audit, file->streams)->named = item->key;
}

static void audit_name(struct audit *audit, const struct item *item)
{
    struct entry entry;

    if (!entry_parse(item, &entry) ||
        directory_hash(audit->mds, entry.name) >> COLLISION_BITS != entry.cookie >> COLLISION_BITS) {
        note_stray(audit, item, "is a malformed name, or not where its hash says");
        return;
    }
    struct account *named = find_account(audit, entry.inode);
    named->references++;
    named->named_type = entry.type;
    named->named = item->key;
    find_account(audit, item->key.object)->subdirectories += S_ISDIR(entry.type);
}

static void audit_blocks(struct audit *audit, const struct item *item, uint32_t count)
{
    const wire_attributes *file = &audit->file;
    uint64_t first = item->key.offset;

    if (first < audit->mapped_end || first % EXTENT_BLOCKS_MAX + count > EXTENT_BLOCKS_MAX ||
        (first + count > divide_up(file->size, BLOCK_BYTES) && !(file->flags & FILE_TRIMMING)))
        fault(audit, file->handle.inode, "the extent at block %" PRIu64 " is out of place", first);
    audit->mapped_end = first + count;
    find_account(audit, file->handle.inode)->blocks += count;
}

static void audit_patch(struct audit *audit, const struct item *item)
{
    uint64_t block = item->key.offset - FIRST_PATCH;

    if (!patches_right(audit->mds, &audit->file, block))
        fault(audit, item->key.object, "the patch at block %" PRIu64 " is out of place", block);
}

static void audit_blob(struct audit *audit, const struct item *item, const struct blob_record *record)
{
    struct account *account = find_account(audit, item->key.object);
    struct bytes bytes = {0};

    account->exists = true;
    account->links = record->references;
    if (blob_read(audit->mds, (struct tree_id){audit->share}, item->key.object, &bytes))
        fault(audit, item->key.object, "a part of it is missing");
    bytes_free(&bytes);
}

/* The share's own items come before every inode. */
static bool audit_listed(struct audit *audit, const struct item *item)
{
    struct usage_record usage;
    struct entry entry;

    if (item->key.kind == KIND_DIRECTORY_QUOTA)
        return quota_audit_record(audit, item);
    if (item->key.kind == KIND_USAGE && item_read(item, &usage, sizeof usage))
        find_tally(audit, item->key.offset)->recorded = usage;
    else if (item->key.kind == KIND_ORPHAN)
        find_account(audit, item->key.offset)->orphan = true;
    else if (item->key.kind == KIND_TRASH && entry_parse_trash(item, &entry, NULL)) {
        find_account(audit, entry.inode)->in_trash = true;
        find_account(audit, entry.inode)->named = item->key;
    } else
        return item->key.kind == KIND_UNCOUNTED;
    return true;
}

static void audit_item(struct audit *audit, const struct item *item)
{
    struct inode_record inode;
    struct blob_record blob;
    uint8_t kind = item->key.kind;
    uint32_t mode = item->key.object == audit->file.handle.inode ? audit->file.mode : 0;

    if (item->key.object == 0 && audit_listed(audit, item))
        return;
    if (kind == KIND_INODE && item_read(item, &inode, sizeof inode))
        audit_inode(audit, item, &inode);
    else if (kind == KIND_NAME && S_ISDIR(mode))
        audit_name(audit, item);
    else if (kind == KIND_INLINE && S_ISREG(mode))
        audit_blocks(audit, item, 1);
    else if (is_patch(item->key) && S_ISREG(mode))
        audit_patch(audit, item);
    else if (kind == KIND_EXTENT && S_ISREG(mode))
        audit_blocks(audit, item, extent_blocks(item->size));
    else if (kind == KIND_BLOB && item_read(item, &blob, sizeof blob))
        audit_blob(audit, item, &blob);
    else if (kind != KIND_BLOB_PART || !find_account(audit, item->key.object)->exists)
        note_stray(audit, item, "belongs to nothing");
}

/* The screen has had no doubt of an object outside the scope, so its name is where it says. */
static struct account account_of_parent(struct audit *audit, uint64_t object)
{
    const struct account *account = TABLE_FIND(&audit->accounts, struct account, object, 0);
    wire_attributes file;

    if (account)
        return *account;
    if (in_scope(audit, object) || inode_read(audit->mds, audit->share, object, &file))
        return (struct account){0};
    return (struct account){.entry.major = object,
                            .exists = true,
                            .flags = file.flags,
                            .links = file.links,
                            .named.object = file.parent};
}

/* By the names that lead to it, and not by what it says of its parent. */
static bool reaches_root(struct audit *audit, struct account *directory)
{
    struct account step = *directory;

    for (uint64_t steps = 0; step.exists && steps <= MIN(audit->inode_count, DEPTH_MAX); steps++) {
        if (step.connected || step.entry.major == ROOT_INODE || step.flags & FILE_STREAMS || !step.links) {
            directory->connected = true;
            return true;
        }
        step = account_of_parent(audit, step.named.object);
    }
    return false;
}

uint64_t account_links_due(const struct account *account)
{
    bool root = account->entry.major == ROOT_INODE;

    if (!S_ISDIR(account->type) || !(root || account->references))
        return account->references;
    return (root ? 2 : 1) + account->references + account->subdirectories;
}

static void settle(struct audit *audit, struct account *account)
{
    uint64_t object = account->entry.major;

    if (!account->exists) {
        if (account->named.kind == KIND_NAME)
            fault(audit, object, "a dangling name in directory %" PRIu64 " points at it",
                  account->named.object);
        else if (!account->faulty)
            fault(audit, object, "it is missing");
        return;
    }
    if (account_links_due(account) != account->links)
        fault(audit, object, "its count of links is %" PRIu64 ", and it has %" PRIu64, account->links,
              account_links_due(account));
    if (account->named.kind == KIND_NAME && account->named_type != account->type)
        fault(audit, object, "its name gives it another type");
    if (S_ISDIR(account->type) && account->links && object != ROOT_INODE &&
        (!reaches_root(audit, account) || account->parent != account->named.object))
        fault(audit, object, "its parents do not lead to the share's root");
}

static void settle_all(struct audit *audit)
{
    table_for_each (struct account, account, &audit->accounts)
        settle(audit, account);
    table_for_each (struct tally, tally, &audit->tallies) {
        if (audit->with_usage && memcmp(&tally->found, &tally->recorded, sizeof tally->found) != 0)
            report_fault(audit->report,
                         "share %" PRIu64 ": account %" PRIx64 " is charged %" PRIu64 " blocks in %" PRIu64
                         " files, and has %" PRIu64 " in %" PRIu64,
                         audit->share / SHARE_STEP, tally->entry.major, tally->recorded.blocks,
                         tally->recorded.files, tally->found.blocks, tally->found.files);
    }
    if (audit->with_usage)
        quota_audit_settle(audit);
}

void audit_share(struct audit *audit)
{
    struct item item;
    struct superblock superblock;
    uint64_t items = 0;
    int error;

    if (store_read(audit->mds->store, TREE_CATALOG, SUPERBLOCK_KEY, &superblock, sizeof superblock)) {
        report_fault(audit->report, "the superblock cannot be read");
        return;
    }
    audit->next_inode = superblock.next_inode;
    find_account(audit, ROOT_INODE);
    for (struct key key = {0};
         (error = store_next(audit->mds->store, (struct tree_id){audit->share}, key, &item)) == 0;
         key = key_after(item.key)) {
        audit_item(audit, &item);
        if (++items % ITEMS_PER_BREATH)
            continue;
        store_yield(audit->mds->store);
        if (!pace_step(audit->pace, 0))
            return;
    }
    audit->complete = error == -ENOENT;
    if (!audit->complete) {
        report_fault(audit->report, "share %" PRIu64 " cannot be read to its end", audit->share / SHARE_STEP);
        return;
    }
    finish_file(audit);
    settle_all(audit);
}

void audit_fini(struct audit *audit)
{
    table_for_each (struct account, account, &audit->accounts)
        free(account);
    table_for_each (struct tally, tally, &audit->tallies)
        free(tally);
    table_fini(&audit->accounts);
    table_fini(&audit->tallies);
    quota_audit_fini(audit);
    free(audit->strays);
}
