#include "mds/check/screen.h"

#include <stdlib.h>
#include <sys/stat.h>

#include "base/bitmap.h"
#include "base/memory.h"
#include "mds/check/quota_audit.h"
#include "mds/core/blobs.h"
#include "mds/core/directory.h"
#include "mds/core/directory_quotas.h"
#include "mds/core/extents.h"
#include "mds/core/inodes.h"
#include "mds/core/patches.h"
#include "mds/core/usage.h"
#include "store/fingerprint.h"

/* Beside each: who adds it, and who takes it away. */
enum term {
    TERM_LINK,         /* a name; the file, for each of its links */
    TERM_PARENT,       /* a directory's name, or the file whose streams it holds; the directory */
    TERM_SUBDIRECTORY, /* such a name; the directory that has it, by its links */
    TERM_BLOCKS,       /* an extent; the file */
    TERM_BLOB,         /* a file that holds it; the blob */
    TERM_TRASH,        /* a name in the trash; the file */
    TERM_ORPHAN,       /* a file that must be one; the list of orphans */
    TERM_ROOT,         /* the root directory; the screen */
    TERM_QUOTA_TOP,    /* a directory with a quota of its own; the quota */
    TERM_USED_BLOCKS,  /* a file, or a directory quota; the accounts that it is charged to */
    TERM_USED_FILES,
    TERM_DOUBT, /* nobody takes it away */
};

enum { ORPHAN_ITEMS_PER_STEP = 1024 };

#define ADDED UINT64_C(1)
#define REMOVED UINT64_MAX

/* What a step changes. It is put back when the step is run again. */
struct sums {
    uint64_t sum;
    uint64_t doubts;
    uint64_t inode_count;
    struct key next;
    struct key in_orphan; /* the last of its items that was seen; or zeros */
};

struct screen {
    struct mds *mds;
    struct tree_id trees[2]; /* the base, and the tree itself */
    uint64_t key;
    uint64_t next_inode;
    bool has_quotas;
    struct sums sums;
    uint64_t *buckets; /* or NULL */

    /* What was last looked up, in this step. */
    uint64_t owner;
    struct inode_record owner_record;
    struct key window;
};

static void add(struct screen *screen, uint64_t object, enum term term, uint64_t detail, uint64_t times)
{
    uint64_t value = times * fingerprint(screen->key + term, object, detail);

    screen->sums.sum += value;
    if (screen->buckets && term != TERM_USED_BLOCKS && term != TERM_USED_FILES)
        screen->buckets[screen_bucket(object)] += value;
}

static void doubt_unless(struct screen *screen, uint64_t object, bool right)
{
    if (!right)
        add(screen, object, TERM_DOUBT, ++screen->sums.doubts, ADDED);
}

/* Zeros if there is none. */
static struct inode_record read_inode(const struct screen *screen, struct tree_id tree, uint64_t inode)
{
    struct inode_record record;

    if (store_read(screen->mds->store, tree, (struct key){inode, KIND_INODE, 0}, &record, sizeof record))
        return (struct inode_record){0};
    return record;
}

/* ---- Terms ---- */

static bool must_be_orphan(const struct inode_record *inode)
{
    return !inode->links && (!(inode->flags & FILE_TRASHED) || inode->flags & FILE_CHARGED);
}

static void add_usage(struct screen *screen, uint64_t account, struct usage_record usage, uint64_t sign)
{
    add(screen, account, TERM_USED_BLOCKS, 0, sign * usage.blocks);
    add(screen, account, TERM_USED_FILES, 0, sign * usage.files);
}

/* A file without links is taken to be in the trash. If it is an orphan, that is put right later. */
static void add_inode(struct screen *screen, uint64_t number, const struct inode_record *inode, uint64_t sign)
{
    const uint64_t blobs[] = {inode->acl, inode->xattrs, inode->target};
    uint64_t accounts[ACCOUNTS_OF_A_FILE];

    screen->sums.inode_count += sign;
    for (unsigned i = usage_accounts(inode, accounts); i--;)
        add_usage(screen, accounts[i], (struct usage_record){usage_blocks(inode), 1}, sign);
    if (usage_quota(inode))
        add_usage(screen, account_of(ACCOUNT_DIRECTORY, inode->quota),
                  (struct usage_record){usage_blocks(inode), 1}, sign);
    if (inode->flags & FILE_QUOTA_TOP)
        add(screen, number, TERM_QUOTA_TOP, inode->quota, sign);
    for (size_t i = 0; i < COUNT_OF(blobs); i++) {
        if (blobs[i])
            add(screen, blobs[i], TERM_BLOB, 0, sign);
    }
    if (inode->streams)
        add(screen, inode->streams, TERM_PARENT, number, sign);
    add(screen, number, TERM_BLOCKS, 0, -sign * inode->blocks);
    if (!inode->links) {
        add(screen, number, TERM_TRASH, 0, -sign);
        add(screen, number, TERM_ORPHAN, 0, must_be_orphan(inode) ? sign : 0);
    } else if (!S_ISDIR(inode->mode)) {
        add(screen, number, TERM_LINK, inode->mode & S_IFMT, -sign * inode->links);
    } else {
        add(screen, number, TERM_SUBDIRECTORY, 0, -sign * (inode->links - UINT64_C(2)));
        if (number == ROOT_INODE)
            add(screen, number, TERM_ROOT, 0, sign);
        else
            add(screen, number, TERM_PARENT, inode->parent, -sign);
    }
}

static uint32_t blocks_of(const struct item *item)
{
    if (item->key.kind == KIND_EXTENT)
        return is_patch(item->key) ? 0 : extent_blocks(item->size);
    return item->key.kind == KIND_INLINE ? 1 : 0;
}

static bool names_directory(const struct item *item)
{
    struct entry entry;

    return item->key.kind == KIND_NAME && entry_parse(item, &entry) && S_ISDIR(entry.type);
}

static void add_quota(struct screen *screen, const struct directory_quota *quota, uint64_t sign)
{
    add_usage(screen, account_of(ACCOUNT_DIRECTORY, quota->id), quota->record.usage, -sign);
    if (quota->record.parent)
        add_usage(screen, account_of(ACCOUNT_DIRECTORY, quota->record.parent), quota->record.usage, sign);
    if (quota->record.directory)
        add(screen, quota->record.directory, TERM_QUOTA_TOP, quota->id, -sign);
}

static bool add_listed(struct screen *screen, const struct item *item, uint64_t sign)
{
    struct directory_quota quota;
    struct usage_record usage;
    struct entry entry;

    if (item->key.kind == KIND_USAGE && item_read(item, &usage, sizeof usage))
        add_usage(screen, item->key.offset, usage, -sign);
    else if (item->key.kind == KIND_TRASH && entry_parse_trash(item, &entry, NULL))
        add(screen, entry.inode, TERM_TRASH, 0, sign);
    else if (item->key.kind == KIND_DIRECTORY_QUOTA && directory_quota_parse(item, &quota))
        add_quota(screen, &quota, sign);
    else
        return item->key.kind == KIND_ORPHAN || item->key.kind == KIND_UNCOUNTED;
    return true;
}

static bool add_name(struct screen *screen, const struct item *item, uint64_t sign)
{
    struct entry entry;

    if (!entry_parse(item, &entry))
        return false;
    if (S_ISDIR(entry.type)) {
        add(screen, entry.inode, TERM_PARENT, item->key.object, sign);
        add(screen, item->key.object, TERM_SUBDIRECTORY, 0, sign);
    } else {
        add(screen, entry.inode, TERM_LINK, entry.type, sign);
    }
    return sign == REMOVED ||
           directory_hash(screen->mds, entry.name) >> COLLISION_BITS == entry.cookie >> COLLISION_BITS;
}

/* False if it is malformed. */
static bool add_item(struct screen *screen, const struct item *item, uint64_t sign)
{
    uint64_t object = item->key.object;
    struct inode_record inode;
    struct blob_record blob;

    if (!object)
        return add_listed(screen, item, sign);
    if (item->key.kind == KIND_NAME)
        return add_name(screen, item, sign);
    if (item->key.kind == KIND_INODE && !item->key.offset && item_read(item, &inode, sizeof inode))
        add_inode(screen, object, &inode, sign);
    else if (item->key.kind == KIND_BLOB && !item->key.offset && item_read(item, &blob, sizeof blob))
        add(screen, object, TERM_BLOB, 0, -sign * blob.references);
    else if (item->key.kind == KIND_EXTENT || (item->key.kind == KIND_INLINE && !item->key.offset))
        add(screen, object, TERM_BLOCKS, 0, sign * blocks_of(item));
    else
        return item->key.kind == KIND_BLOB_PART;
    return true;
}

static void correct_orphan(struct screen *screen, struct tree_id tree, uint64_t number, uint64_t sign)
{
    struct inode_record inode = read_inode(screen, tree, number);
    struct item item;
    struct entry entry;
    bool in_trash = inode.flags & FILE_CHARGED &&
                    !store_get(screen->mds->store, tree, trash_key(inode.cookie), &item) &&
                    entry_parse_trash(&item, &entry, NULL) && entry.inode == number;

    doubt_unless(screen, number, inode.mode && !inode.links);
    add(screen, number, TERM_TRASH, 0, in_trash ? 0 : sign);
    add(screen, number, TERM_ORPHAN, 0, must_be_orphan(&inode) ? -sign : 0);
    add(screen, number, TERM_BLOCKS, 0, sign * inode.blocks);
}

/* An orphan may be half freed, so whatever it still has is right. This takes some of its items back. */
static int correct_orphan_items(struct screen *screen, struct tree_id tree, uint64_t sign)
{
    struct key *reached = &screen->sums.in_orphan;
    struct key last = {reached->object, UINT8_MAX, UINT64_MAX};
    struct item item;

    for (unsigned i = 0; i < ORPHAN_ITEMS_PER_STEP; i++) {
        int error = store_next_until(screen->mds->store, tree, key_after(*reached), last, &item);

        if (error == -ENOENT)
            *reached = (struct key){0};
        if (error)
            return error == -ENOENT ? 0 : error;
        *reached = item.key;
        add(screen, last.object, TERM_BLOCKS, 0, -sign * blocks_of(&item));
        add(screen, last.object, TERM_SUBDIRECTORY, 0, names_directory(&item) ? -sign : 0);
    }
    return 0;
}

/* ---- What is looked up ---- */

static const struct inode_record *owner_of(struct screen *screen, uint64_t object)
{
    if (screen->owner != object)
        screen->owner_record = read_inode(screen, screen->trees[1], object);
    screen->owner = object;
    return &screen->owner_record;
}

static bool has_none(const struct screen *screen, struct key first)
{
    return store_next_until(screen->mds->store, screen->trees[1], first,
                            (struct key){first.object, UINT8_MAX, UINT64_MAX}, &(struct item){0}) == -ENOENT;
}

/* The extents around a block, from one multiple of EXTENT_BLOCKS_MAX to the next. */
static bool window_right(struct screen *screen, uint64_t object, uint64_t block)
{
    const struct inode_record *file = owner_of(screen, object);
    struct key first = {object, KIND_EXTENT, block - block % EXTENT_BLOCKS_MAX};
    struct key last = {object, KIND_EXTENT, first.offset + (EXTENT_BLOCKS_MAX - 1)};
    struct store *store = screen->mds->store;
    uint64_t end = 0; /* within the window */
    struct item item;
    int error = first.offset
                    ? -ENOENT
                    : store_get(store, screen->trees[1], (struct key){object, KIND_INLINE, 0}, &item);

    if (!key_compare(first, screen->window))
        return true;
    screen->window = first;
    if (!error)
        end = 1;
    for (item.key = key_before(first);
         key_compare(item.key, last) &&
         (error = store_next_until(store, screen->trees[1], key_after(item.key), last, &item)) == 0;) {
        if (item.key.offset - first.offset < end)
            return false;
        end = item.key.offset - first.offset + blocks_of(&item);
    }
    uint64_t size = divide_up(file->size, BLOCK_BYTES);

    return (!error || error == -ENOENT) && S_ISREG(file->mode) && end <= EXTENT_BLOCKS_MAX &&
           (end <= size - MIN(size, first.offset) || file->flags & FILE_TRIMMING);
}

static bool patches_in_window_right(struct screen *screen, struct key key)
{
    const struct inode_record *record = owner_of(screen, key.object);
    wire_attributes file = {.handle = {.share = screen->trees[1].number, .inode = key.object},
                            .links = record->links,
                            .flags = record->flags};

    if (!is_patch(key) && !(file.flags & FILE_PATCHED))
        return true;
    return patches_right(screen->mds, &file, is_patch(key) ? key.offset - FIRST_PATCH : key.offset);
}

/* From a multiple of EXTENT_BLOCKS_MAX on. */
static bool has_no_extents(const struct screen *screen, uint64_t number, uint64_t first, bool patched)
{
    struct key last = {number, KIND_EXTENT, patched ? FIRST_PATCH - 1 : UINT64_MAX};

    return store_next_until(screen->mds->store, screen->trees[1], (struct key){number, KIND_EXTENT, first},
                            last, &(struct item){0}) == -ENOENT;
}

static bool blob_right(struct screen *screen, uint64_t object)
{
    struct bytes bytes = {0};
    bool right = has_none(screen, (struct key){object, 0, 0}) ||
                 (object & BLOB_BIT &&
                  !store_get(screen->mds->store, screen->trees[1], (struct key){object, KIND_BLOB, 0},
                             &(struct item){0}) &&
                  !blob_read(screen->mds, screen->trees[1], object, &bytes));

    bytes_free(&bytes);
    return right;
}

static bool ends_chain(uint64_t number, const struct inode_record *directory)
{
    return number == ROOT_INODE || directory->flags & FILE_STREAMS || !directory->links;
}

/* By Brent's method: a loop comes back to the ancestor that was noted last. */
static bool parents_end(const struct screen *screen, uint64_t number, struct inode_record directory)
{
    for (uint64_t steps = 1, noted = number; directory.mode && !ends_chain(number, &directory); steps++) {
        number = directory.parent;
        if (number == noted)
            return false;
        if (!(steps & (steps - 1)))
            noted = number;
        directory = read_inode(screen, screen->trees[1], number);
    }
    return directory.mode;
}

/* Two sites can give one number to files of different types. */
static bool items_suit(const struct screen *screen, uint64_t number, uint32_t mode)
{
    return (S_ISREG(mode) || has_none(screen, (struct key){number, KIND_INLINE, 0})) &&
           (S_ISDIR(mode) ||
            store_next_of_kind(screen->mds->store, screen->trees[1], (struct key){number, KIND_NAME, 0},
                               &(struct item){0}) == -ENOENT);
}

/* The object's other items may be the base's, and must still suit it. A loop of directories has a member that
 * is no younger than its parent, and one that the base has otherwise. */
static bool inode_right(struct screen *screen, uint64_t number, const struct item *before)
{
    const struct inode_record *inode = owner_of(screen, number);
    struct inode_record old = {0};
    bool known = before && item_read(before, &old, sizeof old);
    uint64_t size = divide_up(inode->size, BLOCK_BYTES);

    if (known && (old.mode & S_IFMT) != (inode->mode & S_IFMT) && !items_suit(screen, number, inode->mode))
        return false;
    if (!(inode->mode & S_IFMT))
        return has_none(screen, (struct key){number, 0, 0});
    if (number >= screen->next_inode || (inode->links && inode->flags & FILE_TRASHED))
        return false;
    if (S_ISREG(inode->mode) && known && !(inode->flags & FILE_TRIMMING))
        return window_right(screen, number, size) &&
               has_no_extents(screen, number, size - size % EXTENT_BLOCKS_MAX + EXTENT_BLOCKS_MAX,
                              inode->flags & FILE_PATCHED);
    bool moved = screen->trees[0].number
                     ? !known || !S_ISDIR(old.mode) || old.parent != inode->parent || ends_chain(number, &old)
                     : inode->parent >= number;

    return !S_ISDIR(inode->mode) || !moved || parents_end(screen, number, *inode);
}

/* One of the two may be NULL. */
static void take_difference(struct screen *screen, const struct item *before, const struct item *after)
{
    struct key key = after ? after->key : before->key;
    bool right = (!before || add_item(screen, before, REMOVED)) && (!after || add_item(screen, after, ADDED));

    if (right && key.kind == KIND_INODE)
        right = inode_right(screen, key.object, before);
    else if (right && (key.kind == KIND_BLOB || key.kind == KIND_BLOB_PART))
        right = blob_right(screen, key.object);
    else if (right && after && key.kind == KIND_NAME)
        right = S_ISDIR(owner_of(screen, key.object)->mode);
    else if (right && after && blocks_of(after))
        right = window_right(screen, key.object, key.offset);
    else if (right && after && is_patch(key))
        right = S_ISREG(owner_of(screen, key.object)->mode);
    if (right && key.kind == KIND_EXTENT)
        right = patches_in_window_right(screen, key);
    if (right && screen->has_quotas)
        right = quota_screen_item(screen->mds, screen->trees[1].number, before, after);
    doubt_unless(screen, key.object, right);
}

/* ---- Steps, each within a transaction. They return -ENOENT after the last. ---- */

/* Leaves KEY_END in the item if there is none. */
static int next_item(const struct screen *screen, size_t side, struct key first, struct key end,
                     struct item *item)
{
    int error = store_next_until(screen->mds->store, screen->trees[side], first, key_before(end), item);

    if (error)
        item->key = KEY_END;
    return error == -ENOENT ? 0 : error;
}

static int compare_leaves(struct screen *screen)
{
    struct store *store = screen->mds->store;
    struct item items[2];
    struct key end;
    int error = store_differ(store, screen->trees, &screen->sums.next, &end);

    if (!screen->trees[0].number)
        store_read_ahead(store, screen->trees[1], screen->sums.next);
    for (size_t side = 0; side < 2 && !error; side++)
        error = next_item(screen, side, screen->sums.next, end, &items[side]);
    while (!error && (key_compare(items[0].key, KEY_END) || key_compare(items[1].key, KEY_END))) {
        int order = key_compare(items[0].key, items[1].key);

        if (order || items[0].size != items[1].size ||
            memcmp(items[0].value, items[1].value, items[0].size) != 0)
            take_difference(screen, order <= 0 ? &items[0] : NULL, order >= 0 ? &items[1] : NULL);
        if (order <= 0)
            error = next_item(screen, 0, key_after(items[0].key), end, &items[0]);
        if (order >= 0 && !error)
            error = next_item(screen, 1, key_after(items[1].key), end, &items[1]);
    }
    if (!error)
        screen->sums.next = end;
    return error;
}

static int correct_next_orphan(struct screen *screen, size_t side)
{
    uint64_t sign = side ? ADDED : REMOVED;
    struct item orphan;

    if (screen->sums.in_orphan.object)
        return correct_orphan_items(screen, screen->trees[side], sign);
    int error = screen->sums.next.kind == KIND_ORPHAN
                    ? store_next_of_kind(screen->mds->store, screen->trees[side], screen->sums.next, &orphan)
                    : -ENOENT;

    if (error)
        return error;
    screen->sums.next = key_after(orphan.key);
    screen->sums.in_orphan = (struct key){orphan.key.offset, KIND_INODE, 0};
    correct_orphan(screen, screen->trees[side], orphan.key.offset, sign);
    return 0;
}

enum phase { PHASE_BEGIN, PHASE_ITEMS, PHASE_BASE_ORPHANS, PHASE_ORPHANS, PHASE_END };

static int begin(struct screen *screen)
{
    struct superblock superblock;
    int error = store_read(screen->mds->store, TREE_CATALOG, SUPERBLOCK_KEY, &superblock, sizeof superblock);

    if (error)
        return -EIO;
    screen->next_inode = superblock.next_inode;
    screen->has_quotas = store_next_of_kind(screen->mds->store, screen->trees[1], directory_quota_key(0),
                                            &(struct item){0}) != -ENOENT;
    add(screen, ROOT_INODE, TERM_ROOT, 0, screen->trees[0].number ? 0 : REMOVED);
    return -ENOENT;
}

static int take_step(struct screen *screen, enum phase phase)
{
    screen->owner = 0;
    screen->owner_record = (struct inode_record){0};
    screen->window = (struct key){0};
    if (phase == PHASE_BEGIN)
        return begin(screen);
    return phase == PHASE_ITEMS ? compare_leaves(screen)
                                : correct_next_orphan(screen, phase == PHASE_ORPHANS ? 1 : 0);
}

static int step_in_transaction(struct screen *screen, enum phase phase)
{
    int error = take_step(screen, phase);

    store_yield(screen->mds->store);
    return error;
}

static int step_by_attempts(struct screen *screen, enum phase phase)
{
    struct store *store = screen->mds->store;
    struct sums before = screen->sums;
    int error = 0;

    for (struct attempts attempts = {0}; store_attempt(store, &attempts); store_end(store, 0)) {
        screen->sums = before;
        error = take_step(screen, phase);
    }
    fiber_yield();
    return error;
}

static struct screening run(struct screen *screen, int (*step)(struct screen *, enum phase),
                            struct pace *pace)
{
    int error = -ENOENT;

    screen->key = random_number();
    for (enum phase phase = PHASE_BEGIN; phase < PHASE_END && error == -ENOENT; phase++) {
        screen->sums.next = phase == PHASE_ITEMS ? (struct key){0} : orphan_key(0);
        while ((error = step(screen, phase)) == 0 && pace_step(pace, phase == PHASE_ITEMS ? NODE_BYTES : 0))
            continue;
    }
    return (struct screening){error != -ENOENT || screen->sums.sum, screen->sums.inode_count};
}

struct screening screen_tree(struct mds *mds, uint64_t tree, uint64_t base, struct pace *pace)
{
    return run(&(struct screen){.mds = mds, .trees = {{base}, {tree}}}, step_by_attempts, pace);
}

struct screening screen_buckets(struct mds *mds, uint64_t tree, struct pace *pace,
                                uint8_t buckets[SCREEN_BUCKETS / 8])
{
    struct screen screen = {
        .mds = mds, .trees = {{0}, {tree}}, .buckets = memory_new(SCREEN_BUCKETS * sizeof *screen.buckets)};
    struct screening screening = run(&screen, step_in_transaction, pace);

    for (size_t i = 0; i < SCREEN_BUCKETS; i++)
        bitmap_fill(buckets, i, i + 1, screen.buckets[i]);
    free(screen.buckets);
    return screening;
}
