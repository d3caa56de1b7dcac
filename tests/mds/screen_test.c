/* The screen against the audit, on trees that are damaged at random. */
#include "tests/sim/story.h"

#include <sys/stat.h>

#include "mds/check/inspection.h"
#include "mds/check/screen.h"
#include "mds/mds.h"
#include "store/view.h"

enum { DIRECTORIES = 8, TRIALS = 400 };

static struct store *store;
static uint64_t share;
static struct key keys[1000];
static size_t key_count;

static void set_xattr(wire_handle file, const char *name, size_t size)
{
    char value[5000] = "value";
    wire_blob_setting setting = {(char *)name, 0, {size, value}};

    EXPECT_RESULT(
        ask_server(HEAD_AT(1), file, (wire_arguments){CALL_SET_XATTR, .as.blob_setting = setting}, NULL), 0);
}

/* Of every kind of item; and a file that is deleted but still open stays an orphan. */
static void build_tree(void)
{
    wire_handle directories[DIRECTORIES] = {cluster_up(1)};
    wire_handle file;

    share = directories[0].share;
    ADMIN(HEAD_AT(1), "{'do': 'quota-set-default', 'share': 'data', 'path': '/', 'files': 999}");
    for (unsigned i = 1; i < DIRECTORIES; i++)
        EXPECT_RESULT(
            ask_create(HEAD_AT(1), directories[pick(0, i - 1)], numbered(i), S_IFDIR | 0777, &directories[i]),
            0);
    for (unsigned i = DIRECTORIES; i < 40; i++) {
        wire_handle directory = directories[i % DIRECTORIES];

        if (i % 3)
            file = make_marked(HEAD_AT(1), directory, numbered(i), i, pick(1, 140));
        else
            make_files(HEAD_AT(1), directory, range_of(i), 100);
        if (i % 3 && i % 4 == 0)
            set_xattr(file, "user.name", i % 8 ? 10 : 5000);
    }
    EXPECT_RESULT(ask_create(HEAD_AT(1), directories[1], "link", S_IFLNK, NULL), 0);
    ADMIN(HEAD_AT(1), "{'do': 'share-set', 'share': 'data', 'undelete_seconds': 1000}");
    for (unsigned i = DIRECTORIES; i < 12; i++)
        EXPECT_RESULT(ask_remove(HEAD_AT(1), directories[i % DIRECTORIES], numbered(i), 0), 0);
    cluster_stop(HEAD_AT(1));
    store = open_store_directly();
    store_begin(store);
    for (struct item item = {0}; store_next(store, (struct tree_id){share}, key_after(item.key), &item) == 0;)
        keys[key_count++] = item.key;
    store_end(store, 0);
}

static uint64_t some_object(void)
{
    return keys[pick(0, key_count - 1)].object;
}

static void change_inode(struct inode_record *inode)
{
    static const uint32_t types[] = {S_IFREG, S_IFDIR, S_IFLNK, 0};
    static const uint32_t flags[] = {FILE_TRASHED, FILE_CHARGED, FILE_TRIMMING, FILE_STREAMS, FILE_QUOTA_TOP};
    uint64_t *numbers[] = {&inode->size, &inode->blocks, &inode->parent, &inode->xattrs, &inode->streams};

    switch (pick(0, 6)) {
    case 0:
        inode->links = pick(0, 3);
        break;
    case 1:
        inode->mode = types[pick(0, 3)];
        break;
    case 2:
        inode->flags ^= flags[pick(0, COUNT_OF(flags) - 1)];
        break;
    case 3:
        inode->size /= 2;
        break;
    case 4:
        inode->uid++;
        break;
    case 5:
        inode->quota = pick(0, FIRST_INODE + DIRECTORIES);
        break;
    default:
        *numbers[pick(0, COUNT_OF(numbers) - 1)] = some_object();
    }
}

/* Moves a directory's name into another, with all that the two say of it. That may make a loop. */
static void move_directory(struct tree_id tree, struct key key, const struct name_record *name, size_t size)
{
    uint64_t numbers[] = {key.object, FIRST_INODE + pick(0, DIRECTORIES - 2), name->inode};
    struct inode_record inode;

    store_delete(store, tree, key);
    key.object = numbers[1];
    store_put(store, tree, key, name, size);
    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        if (store_read(store, tree, (struct key){numbers[i], KIND_INODE, 0}, &inode, sizeof inode))
            continue;
        inode.links += i == 1 ? 1 : i == 0 ? -1 : 0;
        inode.parent = i == 2 ? numbers[1] : inode.parent;
        store_put(store, tree, (struct key){numbers[i], KIND_INODE, 0}, &inode, sizeof inode);
    }
}

static void damage(struct tree_id tree)
{
    struct key key = keys[pick(0, key_count - 1)];
    union {
        uint8_t bytes[ITEM_MAX];
        struct inode_record inode;
        struct name_record name;
    } value;
    struct item item;

    if (store_get(store, tree, key, &item))
        return;
    memcpy(&value, item.value, item.size);
    unsigned how = pick(0, 7);

    if (key.kind == KIND_NAME && value.name.type == S_IFDIR >> 12 && how > 3) {
        move_directory(tree, key, &value.name, item.size);
        return;
    }
    if (how <= 1)
        store_delete(store, tree, key);
    if (how == 0)
        return;
    if (how <= 2 && one_in(2))
        key.offset += pick(1, 64);
    else if (how <= 2)
        key.object = some_object();
    else if (how == 3)
        key = (struct key){0, KIND_ORPHAN, key.object};
    else if (key.kind == KIND_INODE)
        change_inode(&value.inode);
    else if (key.kind == KIND_NAME || key.kind == KIND_TRASH)
        value.name.inode = some_object();
    else if (key.kind != KIND_EXTENT)
        value.bytes[key.kind == KIND_DIRECTORY_QUOTA ? 8 * pick(0, 3) : 0]++;
    store_put(store, tree, key, &value, key.kind == KIND_ORPHAN ? 0 : item.size);
}

STORY(the_screen_passes_no_tree_that_the_audit_faults_and_leads_it_to_a_fault, 4)
{
    struct pace pace = {0};
    unsigned faulty = 0;

    build_tree();
    for (uint64_t copy = share + 1; copy <= share + TRIALS; copy++) {
        struct report whole = {0};
        struct report scoped = {0};
        struct store *view;
        struct mds *reader;

        store_begin(store);
        EXPECT_RESULT(
            store_clone(store, (struct tree_id){share}, (struct tree_id){copy}, (struct tree_id){copy}), 0);
        for (unsigned i = pick(1, 2); i; i--)
            damage((struct tree_id){copy});
        store_end(store, 0);
        store_begin(store);
        EXPECT_RESULT(store_view_now(store, &view), 0);
        EXPECT_RESULT(mds_open_view(store_epoch(store)->volume, view, &reader), 0);
        struct audit audit = {
            .mds = reader, .report = &whole, .pace = &pace, .share = copy, .with_usage = true};

        EXPECT(!screen_tree(reader, share, 0, &pace).doubtful, "the screen doubts a tree that is right");
        store_begin(view);
        audit_share(&audit);
        inspect_tree(reader, copy, &scoped, &pace, NULL, NULL);
        store_end(view, 0);
        faulty += whole.faults != 0;
        EXPECT(!whole.faults == !scoped.faults, "the whole audit says\n%s\nand the screen's\n%s",
               whole.text.data, scoped.text.data);
        EXPECT(!whole.faults || screen_tree(reader, copy, share, &pace).doubtful,
               "the screen of the difference passes\n%s", whole.text.data);
        mds_close_view(reader);
        for (int left = 1; left > 0;)
            left = store_prune(store, (struct tree_id){copy});
        store_end(store, 0);
    }
    EXPECT(faulty > TRIALS / 2, "only %u trees were faulty", faulty);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_screen_passes_no_tree_that_the_audit_faults_and_leads_it_to_a_fault),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
