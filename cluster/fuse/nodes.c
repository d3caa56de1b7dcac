#include "nodes.h"

#include "base/macros.h"
#include "base/memory.h"
#include "operations.h"
#include "posix_acls.h"

#include <assert.h>
#include <pthread.h>
#include <search.h>
#include <stdlib.h>
#include <string.h>

#define PREFERRED_IO_BYTES (128 * KIB)
#define STAT_BLOCK_BYTES 512
#define INODE_BITS 40

/* The kernel knows a node by its address, and the root by FUSE_ROOT_ID. */
struct node {
    struct lernas_handle handle;
    uint64_t lookup_count;
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static void *by_handle;
static struct node root;

static int compare_handles(const void *a, const void *b)
{
    return memcmp(a, b, sizeof(struct lernas_handle));
}

static struct node *node_of(fuse_ino_t node)
{
    return node == FUSE_ROOT_ID ? &root : (struct node *)node;
}

void nodes_init(const struct lernas_handle *root_handle)
{
    root.handle = *root_handle;
}

const struct lernas_handle *node_handle(fuse_ino_t node)
{
    return &node_of(node)->handle;
}

/* A mount is one device. A file and its snapshots must not look like one file there, or find would see a loop
 * and diff no difference. */
ino_t node_number(const struct lernas_handle *file)
{
    return file->inode ^ (file->share - LERNAS_SHARE_OF(file)) << INODE_BITS;
}

struct stat node_stat(const struct lernas_attributes *file)
{
    return (struct stat){
        .st_ino = node_number(&file->handle),
        .st_mode = posix_acls_mode(file),
        .st_nlink = file->links,
        .st_uid = file->uid,
        .st_gid = file->gid,
        .st_rdev = file->device,
        .st_size = (off_t)file->size,
        .st_blksize = PREFERRED_IO_BYTES,
        .st_blocks = (blkcnt_t)divide_up(file->bytes_used, STAT_BLOCK_BYTES),
        .st_atim = file->accessed,
        .st_mtim = file->modified,
        .st_ctim = file->changed,
    };
}

static fuse_ino_t hold(const struct lernas_handle *handle)
{
    if (compare_handles(handle, &root.handle) == 0)
        return FUSE_ROOT_ID;
    pthread_mutex_lock(&lock);
    struct node **known = tfind(handle, &by_handle, compare_handles);
    struct node *node = known ? *known : memory_copy(&(struct node){.handle = *handle}, sizeof *node);
    if (!known && !tsearch(node, &by_handle, compare_handles))
        abort();
    node->lookup_count++;
    pthread_mutex_unlock(&lock);
    return (uintptr_t)node;
}

struct fuse_entry_param node_entry(const struct lernas_attributes *file)
{
    return (struct fuse_entry_param){
        .ino = hold(&file->handle), .generation = file->handle.generation, .attr = node_stat(file)};
}

void node_forget(fuse_ino_t id, uint64_t times)
{
    if (id == FUSE_ROOT_ID)
        return;
    struct node *node = node_of(id);
    pthread_mutex_lock(&lock);
    assert(node->lookup_count > 0); /* FUSENODE1 */
    node->lookup_count -= times;
    if (node->lookup_count == 0) {
        tdelete(node, &by_handle, compare_handles);
        free(node);
    }
    pthread_mutex_unlock(&lock);
}

void node_answer(fuse_req_t request, int error, const struct lernas_attributes *file)
{
    if (error) {
        request_answer(request, error);
        return;
    }
    struct fuse_entry_param entry = node_entry(file);
    if (fuse_reply_entry(request, &entry) != 0)
        node_forget(entry.ino, 1);
}

static void forget(fuse_req_t request, fuse_ino_t node, uint64_t times)
{
    node_forget(node, times);
    fuse_reply_none(request);
}

void nodes_add_operations(struct fuse_lowlevel_ops *operations)
{
    operations->forget = forget;
}
