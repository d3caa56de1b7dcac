/* fill WHAT COUNT DISK...: fills the volume of a stopped lab through the store, faster than clients can.
 *
 *   map     COUNT GiB in use in the space map, half of it shared. No file has them, and none is written.
 *   tree    "tree" in the share "data": COUNT directories "dir-N", each of TREE_WIDTH empty files "file-N"
 *   flat    "flat" in that share: COUNT empty files "file-N"
 *
 * It prints how many blocks more are in use, those of nodes included. */
#include <err.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "base/host.h"
#include "mds/core/directory.h"
#include "mds/core/shares.h"
#include "mds/core/superblock.h"
#include "mds/core/usage.h"
#include "store/grants.h"
#include "store/internal.h"
#include "tree.h"
#include "volume/labels.h"

enum { FILES_AT_ONCE = 250, CHUNKS_AT_ONCE = 64, SHARED_RUNS = 4 };

static struct mds mds;
static uint64_t count;
static void (*fill)(void);
static bool done;

static void require(int error, const char *what)
{
    if (error)
        errx(1, "%s: %s", what, strerror(-error));
}

/* The journal and the checkpoints get their turn. */
static void end_transaction(void)
{
    require(store_end(mds.store, 0), "a transaction");
    fiber_yield();
}

/* ---- The space map ---- */

static void hold(const struct chunk *chunk, uint32_t block, uint32_t end)
{
    for (; block < end; block += EXTENT_BLOCKS_MAX)
        space_count(&mds.store->space, (struct block_address){chunk_number(chunk), block},
                    MIN(EXTENT_BLOCKS_MAX, end - block), HOLD_DATA);
}

/* Returns how many blocks it has taken. */
static uint32_t fill_chunk(void)
{
    uint32_t blocks = mds.store->space.chunk_blocks, run = blocks / SHARED_RUNS / 2;
    const struct chunk *chunk;

    require(store_grant(mds.store, mds.setup.self, 0, &chunk), "a grant");
    uint32_t taken = chunk->references.used_count ? 0 : blocks - SPARE_BLOCKS;

    /* One that has real data stays granted, so that it is not offered again. */
    if (!taken)
        return 0;
    hold(chunk, 0, taken);
    for (uint32_t block = 0; block < blocks; block += 2 * run)
        hold(chunk, block, block + run);
    store_disown(mds.store, chunk);
    return taken;
}

static void fill_map(void)
{
    for (uint64_t blocks = 0; blocks < count * (GIB / BLOCK_BYTES); end_transaction()) {
        store_begin(mds.store);
        for (unsigned i = 0; i < CHUNKS_AT_ONCE; i++)
            blocks += fill_chunk();
    }
    store_begin(mds.store);
    list_for_each (struct chunk, chunk, &mds.store->space.resident, residence) {
        if (chunk->record.use == CHUNK_DATA && incarnation_equal(chunk_owner(chunk), mds.setup.self))
            store_disown(mds.store, chunk);
    }
    end_transaction();
}

/* ---- Files ---- */

static wire_attributes name_inode(wire_attributes *directory, const char *name, uint64_t number,
                                  uint32_t mode)
{
    static const wire_call by_root;
    struct request request = {.mds = &mds, .call = &by_root, .now = clock_wall()};
    wire_attributes file = inode_blank(&request, directory->handle.share, number, mode);
    struct place place = {.directory = directory, .name = name};

    require(directory_search(&mds, &place), name);
    require(place.exact.cookie ? -EEXIST : 0, name);
    file.parent = directory->handle.inode;
    file.cookie = place.free_cookie;
    require(directory_put(&mds, &file, name), name);
    return file;
}

static wire_attributes make_directory(wire_attributes *parent, const char *name)
{
    uint64_t number;

    store_begin(mds.store);
    require(inode_number(&mds, &number), name);
    wire_attributes directory = name_inode(parent, name, number, S_IFDIR | 0777);

    parent->links++;
    require(inode_save(&mds, &directory), name);
    require(inode_save(&mds, parent), name);
    end_transaction();
    return directory;
}

/* As inode_number and inode_save would, but the superblock and the usage change once for all of them. */
static void make_some_files(wire_attributes *directory, uint64_t first, uint64_t end)
{
    struct tree_id tree = tree_of(directory);
    uint64_t accounts[ACCOUNTS_OF_A_FILE];
    struct superblock superblock;
    struct inode_record record;
    struct usage_record usage;
    char name[32];

    store_begin(mds.store);
    require(store_read(mds.store, TREE_CATALOG, SUPERBLOCK_KEY, &superblock, sizeof superblock),
            "superblock");
    for (uint64_t i = first; i < end; i++) {
        snprintf(name, sizeof name, "file-%lu", i);
        wire_attributes file = name_inode(directory, name, superblock.next_inode++, S_IFREG | 0644);

        inode_to_record(&file, &record);
        require(store_put(mds.store, tree, (struct key){file.handle.inode, KIND_INODE, 0}, &record,
                          sizeof record),
                name);
    }
    require(store_put(mds.store, TREE_CATALOG, SUPERBLOCK_KEY, &superblock, sizeof superblock), "superblock");
    for (unsigned i = usage_accounts(&record, accounts); i--;) {
        require(usage_read(&mds, tree, accounts[i], &usage), "usage");
        usage.files += end - first;
        require(usage_write(&mds, tree, accounts[i], usage), "usage");
    }
    end_transaction();
}

static void make_files(wire_attributes directory, uint64_t files)
{
    for (uint64_t first = 0; first < files; first += FILES_AT_ONCE)
        make_some_files(&directory, first, MIN(first + FILES_AT_ONCE, files));
}

static wire_attributes make_top(const char *name)
{
    struct share share = {0};
    wire_attributes root;

    require(superblock_read(&mds), "superblock");
    store_begin(mds.store);
    require(share_find(&mds, "data", &share), "the share");
    require(inode_read(&mds, share.id, ROOT_INODE, &root), "the share's root");
    end_transaction();
    return make_directory(&root, name);
}

static void fill_tree(void)
{
    wire_attributes top = make_top("tree");
    char name[32];

    for (uint64_t i = 0; i < count; i++) {
        snprintf(name, sizeof name, "dir-%lu", i);
        make_files(make_directory(&top, name), TREE_WIDTH);
    }
}

static void fill_flat(void)
{
    make_files(make_top("flat"), count);
}

/* ---- The volume ---- */

static uint64_t volume_of(const char *path)
{
    struct disk *disk;
    struct label label;

    require(host_open_disk(path, &disk), path);
    struct drive *drive = drive_new(disk);

    require(volume_read_label(drive, &label), path);
    drive_release(drive);
    return label.header.filesystem;
}

/* The counts of `fill_map` are in no journal record, so only a checkpoint keeps them. */
static uint64_t blocks_used(void)
{
    store_checkpoint(mds.store);
    store_settle_counts(mds.store);
    return mds.store->space.totals.blocks_used;
}

/* It acts as the last head that a cluster may have, which the lab has not. */
static void run(void *first_disk)
{
    struct mds_setup *setup = &mds.setup;
    char reason[REASON_MAX];

    setup->self = (struct incarnation){{HEAD_MAX}, clock_wall()};
    if (volume_open(volume_of(first_disk), setup->self.head, &setup->volume, reason) ||
        store_open(setup->volume, setup->self, NULL, &mds.store, reason))
        errx(1, "%s", reason);
    uint64_t before = blocks_used();

    fill();
    printf("%lu\n", blocks_used() - before);
    store_close(mds.store);
    volume_close(setup->volume);
    done = true;
}

int main(int argc, char **argv)
{
    const char *what = argc > 3 ? argv[1] : "";

    if (strcmp(what, "map") == 0)
        fill = fill_map;
    else if (strcmp(what, "tree") == 0)
        fill = fill_tree;
    else if (strcmp(what, "flat") == 0)
        fill = fill_flat;
    else
        errx(2, "usage: fill map|tree|flat COUNT DISK...");
    count = strtoull(argv[2], NULL, 10);
    require(host_init(0), "epoll and io_uring");
    host_set_disk_patterns((const char *const *)argv + 3, argc - 3);
    fiber_start(NULL, run, argv[3]);
    host_run(&done);
    return 0;
}
