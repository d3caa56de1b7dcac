/* The filesystem's half of `fs check`: names, inodes, extents and blobs against each other. It runs in one
 * transaction, so it sees one instant, and other requests wait. */
#include "mds/directory.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "base/memory.h"

enum { ITEMS_PER_BREATH = 4096 };

/* What is known of one inode or blob: what it says of itself, and what the other items say. */
struct account {
    struct table_entry entry;
    bool exists;
    bool connected; /* a directory whose parents lead to the root */
    uint32_t type;
    uint32_t named_type;
    uint64_t links;
    uint64_t references;
    uint64_t subdirectories;
    uint64_t parent;
    uint64_t named_in;
};

struct audit {
    struct mds *mds;
    struct report report;
    uint64_t inode_count;
    uint64_t next_inode;
    uint64_t share;
    struct table accounts;
    wire_attributes file; /* whose items are being read */
    uint64_t blocks;
    uint64_t mapped_end;
};

#define fault(audit, object, format, ...)                                                        \
    report_fault(&(audit)->report, "share %" PRIu64 ", %s %" PRIu64 ": " format, (audit)->share, \
                 (object)&BLOB_BIT ? "blob" : "inode", (object), ##__VA_ARGS__)

static struct account *account_of(struct audit *audit, uint64_t object)
{
    struct account *account = TABLE_FIND(&audit->accounts, struct account, object, 0);

    if (!account) {
        account = memory_new(sizeof *account);
        table_add(&audit->accounts, &account->entry, object, 0);
    }
    return account;
}

static bool is_orphan(struct audit *audit, uint64_t inode)
{
    return store_get(audit->mds->store, TREE_CATALOG, (struct key){0, KIND_ORPHAN, inode},
                     &(struct item){0}) == 0;
}

/* An orphan may be half freed. */
static void finish_file(struct audit *audit)
{
    const wire_attributes *file = &audit->file;

    if (file->links && file->blocks != audit->blocks)
        fault(audit, file->handle.inode, "its count of blocks is %" PRIu64 ", and it has %" PRIu64,
              file->blocks, audit->blocks);
    audit->file = (wire_attributes){0};
    audit->blocks = audit->mapped_end = 0;
}

static void audit_inode(struct audit *audit, const struct item *item)
{
    const wire_attributes *file = &audit->file;
    uint64_t inode = item->key.object;
    struct account *account = account_of(audit, inode);

    finish_file(audit);
    inode_from_record(audit->mds, audit->share, inode, item->value, &audit->file);
    account->exists = true;
    account->type = file->mode & S_IFMT;
    account->links = file->links;
    account->parent = file->parent;
    if (inode >= audit->next_inode)
        fault(audit, inode, "its number has not been given out yet");
    if (is_orphan(audit, inode) != !file->links)
        fault(audit, inode, "it has %u links, and is %s the orphans", file->links,
              file->links ? "among" : "not among");
    const uint64_t blobs[] = {file->acl, file->xattrs, file->target};

    for (size_t i = 0; i < COUNT_OF(blobs); i++) {
        if (blobs[i])
            account_of(audit, blobs[i])->references++;
    }
}

static void audit_name(struct audit *audit, const struct item *item)
{
    struct entry entry;

    if (!entry_parse(item, &entry) ||
        directory_hash(audit->mds, entry.name) >> COLLISION_BITS != entry.cookie >> COLLISION_BITS) {
        fault(audit, item->key.object, "a name in it is malformed, or not where its hash says");
        return;
    }
    struct account *named = account_of(audit, entry.inode);

    named->references++;
    named->named_type = entry.type;
    named->named_in = item->key.object;
    account_of(audit, item->key.object)->subdirectories += S_ISDIR(entry.type);
}

static void audit_blocks(struct audit *audit, uint64_t first, uint32_t count)
{
    const wire_attributes *file = &audit->file;

    if (first < audit->mapped_end || first % EXTENT_BLOCKS_MAX + count > EXTENT_BLOCKS_MAX ||
        (first + count > divide_up(file->size, BLOCK_BYTES) && !(file->flags & FILE_TRIMMING)))
        fault(audit, file->handle.inode, "the extent at block %" PRIu64 " is out of place", first);
    audit->mapped_end = first + count;
    audit->blocks += count;
}

static void audit_blob(struct audit *audit, const struct item *item)
{
    struct account *account = account_of(audit, item->key.object);
    struct bytes bytes = {0};

    account->exists = true;
    account->links = ((const struct blob_record *)item->value)->references;
    if (blob_read(audit->mds, (struct tree_id){audit->share}, item->key.object, &bytes))
        fault(audit, item->key.object, "a part of it is missing");
    bytes_free(&bytes);
}

static void audit_item(struct audit *audit, const struct item *item)
{
    uint8_t kind = item->key.kind;
    uint32_t mode = item->key.object == audit->file.handle.inode ? audit->file.mode : 0;

    if (kind == KIND_INODE && item->size == sizeof(struct inode_record))
        audit_inode(audit, item);
    else if (kind == KIND_NAME && S_ISDIR(mode))
        audit_name(audit, item);
    else if (kind == KIND_INLINE && S_ISREG(mode))
        audit_blocks(audit, 0, 1);
    else if (kind == KIND_EXTENT && S_ISREG(mode))
        audit_blocks(audit, item->key.offset, extent_blocks(item->size));
    else if (kind == KIND_BLOB && item->size == sizeof(struct blob_record))
        audit_blob(audit, item);
    else if (kind != KIND_BLOB_PART || !account_of(audit, item->key.object)->exists)
        fault(audit, item->key.object, "an item of kind %u belongs to nothing", kind);
}

static bool reaches_root(struct audit *audit, struct account *directory)
{
    const struct account *step = directory;

    for (size_t steps = 0; step && steps < audit->accounts.entries.count; steps++) {
        if (step->connected || step->entry.major == audit->share) {
            directory->connected = true;
            return true;
        }
        step = TABLE_FIND(&audit->accounts, struct account, step->parent, 0);
    }
    return false;
}

static void settle(struct audit *audit, struct account *account)
{
    uint64_t object = account->entry.major;
    bool directory = S_ISDIR(account->type) && account->links;
    uint64_t links = account->references;

    if (!account->exists) {
        if (account->named_in)
            fault(audit, object, "a dangling name in directory %" PRIu64 " points at it", account->named_in);
        else
            fault(audit, object, "it is missing");
        return;
    }
    if (directory)
        links += (object == audit->share ? 2 : 1) + account->subdirectories;
    if (links != account->links)
        fault(audit, object, "its count of links is %" PRIu64 ", and it has %" PRIu64, account->links, links);
    if (account->named_in && account->named_type != account->type)
        fault(audit, object, "its name gives it another type");
    if (directory && object != audit->share &&
        (account->parent != account->named_in || !reaches_root(audit, account)))
        fault(audit, object, "its parents do not lead to the share's root");
}

static struct key key_after(struct key key)
{
    if (++key.offset == 0 && ++key.kind == 0)
        key.object++;
    return key;
}

/* A deleted share is half freed: only its inodes are counted. */
static void audit_share(struct audit *audit, bool deleted)
{
    struct store *store = audit->mds->store;
    struct item item;
    uint64_t items = 0;
    int error;

    if (!deleted)
        account_of(audit, audit->share);
    for (struct key key = {0}; (error = store_next(store, (struct tree_id){audit->share}, key, &item)) == 0;
         key = key_after(item.key)) {
        audit->inode_count += item.key.kind == KIND_INODE;
        if (!deleted)
            audit_item(audit, &item);
        if (++items % ITEMS_PER_BREATH == 0)
            store_breathe(store);
    }
    finish_file(audit);
    if (error != -ENOENT)
        report_fault(&audit->report, "share %" PRIu64 " cannot be read to its end", audit->share);
    table_for_each (struct account, account, &audit->accounts) {
        if (error == -ENOENT)
            settle(audit, account);
    }
    table_for_each (struct account, account, &audit->accounts)
        free(account);
    table_fini(&audit->accounts);
}

static void audit_filesystem(struct audit *audit)
{
    struct store *store = audit->mds->store;
    struct superblock superblock = {0};
    struct item item;
    int error = store_read(store, TREE_CATALOG, SUPERBLOCK_KEY, &superblock, sizeof superblock);

    audit->next_inode = superblock.next_inode;
    for (struct key key = {0, KIND_SHARE, 0};
         !error && (error = store_next_of_kind(store, TREE_CATALOG, key, &item)) == 0;
         key = key_after(item.key)) {
        audit->share = item.key.offset;
        audit_share(audit,
                    item.size == sizeof(struct share_record) && ((struct share_record *)item.value)->deleted);
    }
    if (error != -ENOENT || !superblock.next_inode)
        report_fault(&audit->report, "the catalog cannot be read to its end");
    else if (audit->inode_count != superblock.inode_count)
        report_fault(&audit->report, "the count of inodes is %" PRIu64 ", and there are %" PRIu64,
                     superblock.inode_count, audit->inode_count);
}

int handle_check(struct request *request)
{
    struct audit audit = {.mds = request->mds};

    request->mds->held_up_at = NEVER;
    store_check(request->store, &audit.report);
    audit_filesystem(&audit);
    request->mds->held_up_at = clock_now();
    bytes_print(&audit.report.text, "%" PRIu64 " files and directories checked, %u faults\n",
                audit.inode_count, audit.report.faults);
    request->reply.number = audit.report.faults;
    reply_set_data(&request->reply, audit.report.text.data, audit.report.text.size + 1);
    bytes_free(&audit.report.text);
    return 0;
}
