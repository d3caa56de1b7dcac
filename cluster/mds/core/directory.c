#include "mds/core/directory.h"

#include <errno.h>
#include <sys/stat.h>

#include "base/memory.h"
#include "mds/core/format.h"
#include "mds/core/inodes.h"
#include "mds/core/name_locks.h"
#include "mds/core/request.h"
#include "mds/core/server.h"

/* A path is at most PATH_MAX long, but renames can build deeper trees. Beyond this, the parents form a loop.
 */
enum { TYPE_SHIFT = 12, COLLISIONS = 1 << COLLISION_BITS, DEPTH_MAX = 1 << 16 };

bool entry_parse(const struct item *item, struct entry *entry)
{
    const struct name_record *record = item->value;
    size_t length = item->size - sizeof *record;

    if (item->size <= sizeof *record || length > WIRE_NAME_MAX)
        return false;
    entry->cookie = item->key.offset;
    entry->inode = record->inode;
    entry->type = (uint32_t)record->type << TYPE_SHIFT;
    memcpy(entry->name, record + 1, length);
    entry->name[length] = '\0';
    return true;
}

bool entry_parse_trash(const struct item *item, struct entry *entry, uint32_t *deleted_by)
{
    struct trash_record record = {0};

    if (item->size <= offsetof(struct trash_record, name) || item->size > sizeof record)
        return false;
    memcpy(&record, item->value, item->size - 1);
    *entry = (struct entry){.cookie = item->key.offset, .inode = record.inode};
    memcpy(entry->name, record.name, sizeof entry->name);
    if (deleted_by)
        *deleted_by = record.deleted_by;
    return true;
}

bool directory_hides_snapshots(const wire_attributes *directory, const char *name)
{
    return directory->handle.inode == ROOT_INODE && !is_snapshot(directory->handle.share) &&
           strcmp(name, SNAPSHOTS_NAME) == 0;
}

/* Cookies stay below 2^63, and above those that protocols keep for "." and "..". */
static uint64_t hash_folded(const struct mds *mds, const struct folded_name *folded)
{
    uint64_t hash = fold_hash(&mds->folding, folded->points, folded->length * sizeof *folded->points);

    return MAX(hash >> (COLLISION_BITS + 1), 1) << COLLISION_BITS;
}

uint64_t directory_hash(const struct mds *mds, const char *name)
{
    struct folded_name folded;

    fold_name(&mds->folding, name, strlen(name), &folded);
    return hash_folded(mds, &folded);
}

static int next_until(struct mds *mds, const wire_attributes *directory, uint64_t cookie, uint64_t last,
                      struct entry *entry)
{
    struct key key = {directory->handle.inode, KIND_NAME, cookie + 1};
    struct item item;
    int error = cookie >= last ? -ENOENT
                               : store_next_until(mds->store, tree_of(directory), key,
                                                  (struct key){key.object, KIND_NAME, last}, &item);

    if (error)
        return error;
    return entry_parse(&item, entry) ? 0 : -EIO;
}

int directory_next(struct mds *mds, const wire_attributes *directory, uint64_t cookie, struct entry *entry)
{
    return next_until(mds, directory, cookie, UINT64_MAX, entry);
}

void directory_read_ahead(struct mds *mds, const wire_attributes *directory, uint64_t cookie)
{
    struct entry entry = {.cookie = cookie};

    for (unsigned i = 0; i < 2 * WIRE_LIST_MAX && directory_next(mds, directory, entry.cookie, &entry) == 0;
         i++)
        store_get(mds->store, tree_of(directory), (struct key){entry.inode, KIND_INODE, 0},
                  &(struct item){0});
}

void directory_load_inodes(struct mds *mds, const wire_attributes *directory, uint64_t cookie)
{
    for (struct attempts attempts = {0}; store_attempt(mds->store, &attempts); store_end(mds->store, 0))
        directory_read_ahead(mds, directory, cookie);
}

int directory_search(struct mds *mds, struct place *place)
{
    struct folded_name wanted;
    struct folded_name other;
    struct entry entry;
    int error;

    fold_name(&mds->folding, place->name, strlen(place->name), &wanted);
    uint64_t first = hash_folded(mds, &wanted);

    place->free_cookie = first;
    for (entry.cookie = first - 1;
         (error = next_until(mds, place->directory, entry.cookie, first + COLLISIONS - 1, &entry)) == 0;) {
        if (entry.cookie == place->free_cookie)
            place->free_cookie++;
        if (strcmp(entry.name, place->name) == 0) {
            place->exact = entry;
            continue;
        }
        fold_name(&mds->folding, entry.name, strlen(entry.name), &other);
        if (folded_equal(&wanted, &other) && place->variant_count++ == 0)
            place->variant = entry;
    }
    if (place->free_cookie == first + COLLISIONS)
        place->free_cookie = 0;
    return error == -ENOENT ? 0 : error;
}

int directory_climb(struct request *request, const wire_attributes *directory, ancestor_visitor *visit,
                    void *context)
{
    wire_attributes ancestor = *directory;

    for (unsigned depth = 0; visit(request, &ancestor, context) && ancestor.handle.inode != ROOT_INODE &&
                             !(ancestor.flags & FILE_STREAMS);
         depth++) {
        if (depth == DEPTH_MAX || inode_read(request->mds, ancestor.handle.share, ancestor.parent, &ancestor))
            return -EIO;
    }
    return 0;
}

/* Clears the inode number that it is given, on meeting it. */
static bool look_for(struct request *request, const wire_attributes *ancestor, void *context)
{
    uint64_t *inode = context;

    (void)request;
    if (ancestor->handle.inode == *inode)
        *inode = 0;
    return *inode;
}

int directory_is_within(struct request *request, const wire_attributes *directory, uint64_t inode)
{
    int error = directory_climb(request, directory, look_for, &inode);

    return error ? error : !inode;
}

static bool want_shared(struct request *request, const wire_attributes *ancestor, void *unused)
{
    (void)unused;
    name_locks_want(request, &ancestor->handle, NAME_LOCK_SUBTREE, RWLOCK_SHARED);
    return true;
}

int directory_find(struct request *request, const wire_handle *handle, uint32_t bits, const char *name,
                   struct place *place)
{
    *place = (struct place){.name = name};
    int error = inode_open(request, handle, bits, &place->directory);

    if (error)
        return error;
    if (!S_ISDIR(place->directory->mode))
        return -ENOTDIR;
    error = inode_require(request, place->directory, RIGHT_EXECUTE);
    if (error)
        return error;
    if (!*name || !place->directory->links)
        return -ENOENT;
    if (strchr(name, '/'))
        return -EINVAL;
    /* While nobody holds a name lock, no ancestor can be held still. */
    if (bits & CLAIM_CHANGE && name_locks_in_use(request->mds))
        error = directory_climb(request, place->directory, want_shared, NULL);
    return error ? error : directory_search(request->mds, place);
}

void directory_tell(struct request *request, const struct place *place, const wire_attributes *file)
{
    ADD(&request->reply, bindings) = (wire_binding){
        .directory = place->directory->handle.inode,
        .name = memory_copy(place->name, strlen(place->name) + 1),
        .inode = file ? file->handle.inode : 0,
        .generation = file ? file->handle.generation : 0,
        .absent_at = file || place->variant_count || request->call->arguments.kind == CALL_RENAME
                         ? 0
                         : place->directory->change,
    };
}

int directory_put(struct mds *mds, const wire_attributes *file, const char *name)
{
    struct name_record record = {file->handle.inode, (uint8_t)((file->mode & S_IFMT) >> TYPE_SHIFT)};
    uint8_t value[sizeof record + WIRE_NAME_MAX + 1];
    size_t length = strlen(name);

    memcpy(value, &record, sizeof record);
    memcpy(value + sizeof record, name, length + 1);
    return store_put(mds->store, tree_of(file), (struct key){file->parent, KIND_NAME, file->cookie}, value,
                     sizeof record + length);
}

int directory_bind(struct request *request, const struct place *place, wire_attributes *file)
{
    wire_attributes *directory = place->directory;
    struct key key = {directory->handle.inode, KIND_NAME,
                      place->exact.cookie ? place->exact.cookie : place->free_cookie};
    int error;

    if (!key.offset)
        return -ENOSPC;
    if (file) {
        file->parent = key.object;
        file->cookie = key.offset;
        if ((error = inode_touch(request, file)) || (error = directory_put(request->mds, file, place->name)))
            return error;
    } else if ((error = store_delete(request->store, tree_of(directory), key))) {
        return error;
    }
    if (file && S_ISDIR(file->mode))
        directory->links++;
    if (S_ISDIR(place->exact.type))
        directory->links--;
    directory->modified = time_from_ns(request->now);
    error = inode_touch(request, directory);
    directory_tell(request, place, file);
    return error;
}
