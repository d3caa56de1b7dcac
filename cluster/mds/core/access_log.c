#include "mds/core/access_log.h"

#include <errno.h>

#include "mds/core/paths.h"
#include "mds/core/shares.h"

/* For so long, an entry that repeats the newest one is not made. */
#define REPEAT_TIME (60 * SECOND)

static_assert(sizeof(struct access_record) + WIRE_CLIENT_BYTES + 2 * (PATH_BYTES + 2 * WIRE_NAME_MAX) <=
                  ACCESS_PARTS_MAX * ITEM_MAX,
              "an entry must fit its items");

/* A file, or a name in a directory. */
struct subject {
    const wire_handle *file;
    const char *name;
};

struct key access_log_key(uint64_t share, uint64_t serial, unsigned part)
{
    return (struct key){share, KIND_ACCESS, ~serial * ACCESS_PARTS_MAX + part};
}

/* Every part but the last fills its item. */
static int read_parts(struct mds *mds, uint64_t share, struct item item, struct access_entry *access,
                      size_t *size)
{
    for (unsigned part = 1;; part++) {
        memcpy(access->stored + *size, item.value, item.size);
        *size += item.size;
        if (item.size < ITEM_MAX || part == ACCESS_PARTS_MAX)
            return 0;
        int error = store_get(mds->store, TREE_CATALOG, access_log_key(share, access->serial, part), &item);

        if (error)
            return error == -ENOENT ? 0 : error;
    }
}

int access_log_read(struct mds *mds, uint64_t share, uint64_t serial, struct access_entry *access)
{
    const char **texts[] = {&access->client, &access->path, &access->new_path};
    struct item item;
    size_t size = 0;
    int error = store_next_of_kind(mds->store, TREE_CATALOG, access_log_key(share, serial, 0), &item);

    if (error)
        return error;
    access->serial = ~item.key.offset / ACCESS_PARTS_MAX;
    if ((error = read_parts(mds, share, item, access, &size)) || size < sizeof access->record)
        return error ? error : -EIO;
    memcpy(&access->record, access->stored, sizeof access->record);
    const char *text = access->stored + sizeof access->record;
    const char *end = access->stored + size;

    for (size_t i = 0; i < COUNT_OF(texts); i++) {
        if (!memchr(text, 0, (size_t)(end - text)))
            return -EIO;
        *texts[i] = text;
        text += strlen(text) + 1;
    }
    return 0;
}

static int write_entry(struct store *store, uint64_t share, uint64_t serial, const struct bytes *entry)
{
    int error = 0;

    for (unsigned part = 0; !error && part * (size_t)ITEM_MAX < entry->size; part++) {
        size_t done = part * (size_t)ITEM_MAX;

        error = store_put(store, TREE_CATALOG, access_log_key(share, serial, part), entry->data + done,
                          MIN(entry->size - done, ITEM_MAX));
    }
    return error;
}

static int delete_entry(struct store *store, uint64_t share, uint64_t serial)
{
    int error = 0;

    for (unsigned part = 0; !error && part < ACCESS_PARTS_MAX; part++)
        error = store_delete(store, TREE_CATALOG, access_log_key(share, serial, part));
    return error == -ENOENT ? 0 : error;
}

static void append_path(struct mds *mds, struct subject subject, struct bytes *entry)
{
    wire_attributes directory;
    struct path path;

    if (subject.name && !is_snapshot(subject.file->share) &&
        !inode_read(mds, subject.file->share, subject.file->inode, &directory) &&
        !path_of(mds, &directory, subject.name, &path)) {
        bytes_print(entry, "%s", path.text);
    } else {
        path_describe_briefly(mds, subject.file->share, subject.file->inode, entry);
        if (subject.name)
            bytes_print(entry, "/%s", subject.name);
    }
    entry->size++;
}

static bool repeats(const struct access_entry *newest, const struct access_record *record,
                    const struct bytes *entry)
{
    const char *client = (const char *)entry->data + sizeof *record;
    bool same_deed = newest->record.deed == record->deed;

    return same_deed && newest->record.uid == record->uid &&
           record->time - newest->record.time < REPEAT_TIME && strcmp(newest->client, client) == 0 &&
           strcmp(newest->path, client + strlen(client) + 1) == 0;
}

static int add_entry(struct request *request, wire_deed deed, struct subject subject,
                     struct subject new_subject)
{
    const wire_origin *origin = &request->call->origin;
    struct access_record record = {request->now, origin->uid, (uint8_t)deed};
    uint64_t share = live_share(subject.file->share);
    struct access_entry newest;
    struct bytes entry = {0};

    if (!origin->told || !(store_features(request->store) & FEATURE_FORMAT_2))
        return 0;
    int error = access_log_read(request->mds, share, UINT64_MAX, &newest);

    if (error && error != -ENOENT)
        return error;
    if (error)
        newest.serial = 0;
    bytes_append(&entry, &record, sizeof record);
    bytes_print(&entry, "%.*s", WIRE_CLIENT_BYTES - 1, origin->client);
    entry.size++;
    append_path(request->mds, subject, &entry);
    if (new_subject.file)
        append_path(request->mds, new_subject, &entry);
    else
        bytes_append(&entry, "", 1);
    if (error || request->call->arguments.kind != CALL_NOTE || !repeats(&newest, &record, &entry)) {
        error = write_entry(request->store, share, newest.serial + 1, &entry);
        if (!error && newest.serial >= ACCESSES_KEPT)
            error = delete_entry(request->store, share, newest.serial + 1 - ACCESSES_KEPT);
    }
    bytes_free(&entry);
    return error;
}

int access_log_record(struct request *request)
{
    const wire_call *call = request->call;
    const wire_naming *naming = &call->arguments.as.naming;
    const struct subject file = {&call->file, NULL};
    const struct subject none = {0};

    switch (call->arguments.kind) {
    case CALL_CREATE:
        return add_entry(request, DEED_CREATE,
                         (struct subject){&call->file, call->arguments.as.creation.name}, none);
    case CALL_LINK:
        return add_entry(request, DEED_LINK, (struct subject){&naming->directory, naming->new_name}, none);
    case CALL_REMOVE:
        return add_entry(request, DEED_DELETE, (struct subject){&call->file, naming->name}, none);
    case CALL_RENAME:
        return add_entry(request, DEED_RENAME, (struct subject){&call->file, naming->name},
                         (struct subject){&naming->directory, naming->new_name});
    case CALL_SETATTR:
        return call->arguments.as.setting.fields & (SET_MODE | SET_UID | SET_GID)
                   ? add_entry(request, DEED_PERMISSIONS, file, none)
                   : 0;
    case CALL_SET_ACL:
        return add_entry(request, DEED_PERMISSIONS, file, none);
    default:
        return 0;
    }
}

/* A note comes before its write's commit, so the size is the one that the writer found. What is kept for
 * deletions when space has run out is not spent on reads and refusals. */
int handle_note(struct request *request)
{
    const wire_note *note = &request->call->arguments.as.note;
    const wire_handle *handle = &request->call->file;
    wire_deed deed = note->deed;
    wire_attributes file;
    int error = share_open(request, handle->share);

    if (error || (error = inode_read(request->mds, handle->share, handle->inode, &file)))
        return error;
    if (deed != DEED_WRITE && deed != DEED_READ && deed != DEED_REFUSED)
        return -EINVAL;
    if (deed != DEED_WRITE && !store_may_grow(request->store))
        return 0;
    if (deed == DEED_WRITE && file.size)
        deed = DEED_OVERWRITE;
    return add_entry(request, deed, (struct subject){handle, *note->name ? note->name : NULL},
                     (struct subject){0});
}
