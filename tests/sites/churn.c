#include "churn.h"

#include "acl/access.h"
#include "base/memory.h"

enum { NAMES = 5, WRITE_MAX = 6 * BLOCK_BYTES };

bool churn_archives;

static char *any_name(void)
{
    static char *const names[NAMES] = {"a", "b", "B", "c", "d"};

    return names[pick(0, NAMES - 1)];
}

/* Down from the root, for as far as it finds something. */
static wire_attributes any_file(wire_handle root, bool directory)
{
    wire_attributes file = {.handle = root, .mode = S_IFDIR};
    wire_attributes next;

    for (unsigned i = pick(0, 5); i && S_ISDIR(file.mode); i--) {
        if (!ask_lookup(any_head(), file.handle, any_name(), &next) && (!directory || S_ISDIR(next.mode)))
            file = next;
    }
    return file;
}

static uint64_t any_offset(void)
{
    if (one_in(3))
        return one_in(2) ? 0 : pick(0, 3000);
    return !churn_archives && one_in(12) ? pick(0, 1ULL << 40) : pick(0, 200 * BLOCK_BYTES);
}

static void write_some(wire_handle file)
{
    uint8_t *data = memory_new(WRITE_MAX);
    uint64_t offset = any_offset();

    for (unsigned i = one_in(6) ? pick(2, 30) : 1; i; i--, offset += WRITE_MAX) {
        uint64_t length = one_in(3) ? pick(1, 1500) : WRITE_MAX;

        for (size_t at = one_in(8) ? length : 0; at < length; at += 97)
            data[at] = pick(1, 255);
        ask_write(any_head(), (wire_access){file, offset, length, one_in(3) ? WRITE_STABLE : 0}, data);
    }
    free(data);
}

static void create(wire_handle directory)
{
    static const uint32_t types[] = {S_IFREG, S_IFREG, S_IFREG, S_IFDIR, S_IFDIR, S_IFLNK, S_IFIFO};
    uint32_t type = types[pick(0, COUNT_OF(types) - 1)];
    wire_creation creation = {any_name(), .mode = type | 0755, .target = type == S_IFLNK ? any_name() : ""};
    wire_reply reply;

    if (!ask_server(any_head(), directory, (wire_arguments){CALL_CREATE, .as.creation = creation}, &reply) &&
        type == S_IFREG)
        write_some(reply_subject(&reply)->handle);
}

static void set_blob(wire_handle file)
{
    static char value[30000];
    static struct acl acl;

    value[0] = (char)pick(0, 3);
    acl_from_mode(pick(0, 0777), &acl);
    if (one_in(2))
        ask_server(any_head(), file,
                   (wire_arguments){CALL_SET_ACL, .as.blob_setting = {"", 0, {acl_size(&acl), (char *)&acl}}},
                   NULL);
    else
        ask_server(
            any_head(), file,
            (wire_arguments){CALL_SET_XATTR, .as.blob_setting = {one_in(2) ? "user.a" : "user.b",
                                                                 one_in(4) ? XATTR_REMOVE : 0,
                                                                 {one_in(9) ? sizeof value : 9, value}}},
            NULL);
}

static void administer(const char *share)
{
    json_t *deleted;

    switch (pick(0, 7)) {
    case 0:
        ask_admin(any_head(), NULL, "{'do': 'snapshot-create', 'share': '%s', 'name': 's%lu'}", share,
                  pick(0, 2));
        break;
    case 1:
        ask_admin(any_head(), NULL, "{'do': 'snapshot-%s', 'share': '%s', 'name': 's%lu'}",
                  one_in(3) ? "delete" : "rollback", share, pick(0, 2));
        break;
    case 2:
        ask_admin(any_head(), NULL, "{'do': 'clone', 'share': '%s', 'path': '%s', 'new_path': '%s'}", share,
                  any_name(), any_name());
        break;
    case 3:
        ask_admin(any_head(), NULL, "{'do': 'share-set', 'share': '%s', 'undelete_seconds': %d}", share,
                  one_in(4) ? 0 : 1000);
        break;
    case 4:
        if (!ask_admin(any_head(), &deleted, "{'do': 'undelete-list', 'share': '%s'}", share) &&
            count_in(deleted, "files"))
            ask_admin(any_head(), NULL, "{'do': 'undelete-restore', 'share': '%s', 'id': '%s'}", share,
                      text_in(entry_in(deleted, "files", pick(0, count_in(deleted, "files") - 1)), "id"));
        break;
    case 5:
        ask_admin(any_head(), NULL, "{'do': 'quota-set-directory', 'share': '%s', 'path': '%s', 'files': %d}",
                  share, any_name(), one_in(3) ? 0 : 100000);
        break;
    default:
        ask_admin(any_head(), NULL, "{'do': '%s', 'share': '%s'}", one_in(3) ? "defragment" : "tier-out",
                  share);
    }
}

static void change_file(const wire_attributes *file, wire_handle directory)
{
    wire_naming naming = {"", 0, directory, any_name()};
    wire_reply reply;

    switch (pick(0, 7)) {
    case 0:
        ask_access(any_head(), LOCAL_RESIZE,
                   (wire_access){file->handle, one_in(2) ? pick(0, file->size) : any_offset()});
        break;
    case 1:
        ask_access(any_head(), LOCAL_PUNCH,
                   (wire_access){file->handle, any_offset(), pick(1, 100 * BLOCK_BYTES)});
        break;
    case 2:
        ask_server(any_head(), file->handle, (wire_arguments){CALL_LINK, .as.naming = naming}, NULL);
        break;
    case 3:
        set_blob(file->handle);
        break;
    case 4:
        ask_server(
            any_head(), file->handle,
            (wire_arguments){CALL_SETATTR, .as.setting = {pick(0, 7) | SET_MODIFIED | SET_DOS_ATTRIBUTES,
                                                          {.mode = pick(0, 07777),
                                                           .uid = pick(0, 3),
                                                           .gid = pick(0, 3),
                                                           .dos_attributes = pick(0, 7),
                                                           .modified = {pick(0, 999), 5}}}},
            NULL);
        break;
    case 5:
        if (!ask_server(any_head(), file->handle, (wire_arguments){CALL_STREAMS}, &reply))
            create(reply_subject(&reply)->handle);
        break;
    default:
        write_some(file->handle);
    }
}

void churn(const char *share, unsigned steps)
{
    wire_handle root = root_of(share);

    while (steps--) {
        wire_handle directory = any_file(root, true).handle;
        wire_attributes file = any_file(root, false);
        unsigned choice = pick(0, 15);

        if (choice < 4)
            create(directory);
        else if (choice < 6)
            ask_remove(any_head(), directory, any_name(), one_in(3) ? NAME_DIRECTORY : 0);
        else if (choice < 8)
            ask_server(any_head(), directory,
                       (wire_arguments){CALL_RENAME, .as.naming = {any_name(), 0, any_file(root, true).handle,
                                                                   any_name()}},
                       NULL);
        else if (choice < 10)
            administer(share);
        else
            change_file(&file, directory);
    }
}
