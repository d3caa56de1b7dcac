#include "appliance/admin/files/walk.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>

#include "appliance/admin/call/preview.h"
#include "appliance/services/supervision/event_loop.h"
#include "base/bytes.h"

enum { ENTRIES_AT_ONCE = 64 };

/* A directory with entries left to visit. */
struct place {
    struct lernas_handle directory;
    uint64_t cookie;
};

bool file_walk_find(struct file_walk *walk)
{
    struct call *call = walk->call;
    const json_t *found =
        call_share_request(call, call_pass(call, json_pack("{s:s}", "do", "path-find"), "path", "path"));
    const json_t *share = found ? call_find(call, "shares", "share", "share") : NULL;
    struct lernas_handle handle;

    if (!share)
        return false;
    if (!json_object_get(found, "inode"))
        return call_refuse_as(
            call, REFUSAL_UNAVAILABLE, NULL,
            "the metadata server of \"%s\" has an older release; move it to an upgraded head "
            "with \"lernas fs relocate\"",
            row_text(share, "filesystem"));
    if (row_flag(found, "read_only"))
        return call_refuse_as(call, REFUSAL_INVALID, "path",
                              "that lies in a snapshot; name a file of the share itself");
    walk->path = *row_text(found, "path") ? row_text(found, "path") : ".";
    manager_unlock();

    int error = lernas_root(call->session, row_text(share, "filesystem"), row_text(share, "name"), &handle);

    handle.inode = (uint64_t)row_number(found, "inode");
    handle.generation = (uint64_t)row_number(found, "generation");
    if (!error)
        error = lernas_getattr(call->session, &handle, &walk->top);
    manager_lock();
    return !error || call_refuse_as(call, refusal_code_of_error(error), "path", "\"%.300s\": %s", walk->path,
                                    strerror(-error));
}

static void push(struct bytes *stack, struct lernas_handle directory, uint64_t cookie)
{
    bytes_append(stack, &(struct place){directory, cookie}, sizeof(struct place));
}

/* A file that has been deleted meanwhile needs nothing. */
static int visit(struct file_walk *walk, const struct lernas_attributes *file, bool is_top,
                 struct bytes *stack)
{
    int result = walk->visit(walk, file, is_top);

    if (result < 0)
        return result == -ESTALE && !is_top ? 0 : result;
    if (result == WALK_CHANGED)
        walk->changed++;
    if (result == WALK_SKIPPED)
        walk->skipped++;
    else if (stack && S_ISDIR(file->mode))
        push(stack, file->handle, 0);
    return 0;
}

/* The stack grows with the depth of the tree, and not with its width. */
static int visit_some(struct file_walk *walk, struct bytes *stack)
{
    struct lernas_entry entries[ENTRIES_AT_ONCE];
    struct place place;
    bool end = false;
    int error = 0;

    stack->size -= sizeof place;
    memcpy(&place, stack->data + stack->size, sizeof place);
    int count = lernas_list(walk->call->session, NULL, &place.directory, place.cookie, entries,
                            ENTRIES_AT_ONCE, &end);

    if (count > 0 && !end)
        push(stack, place.directory, entries[count - 1].cookie);
    for (int i = 0; i < count && !error; i++)
        error = visit(walk, &entries[i].attributes, false, stack);
    return count < 0 && count != -ESTALE ? count : error;
}

bool file_walk_run(struct file_walk *walk)
{
    struct call *call = walk->call;
    struct bytes stack = {0};
    bool is_recursive = row_flag(call->arguments, "recursive");

    manager_unlock();

    int error = visit(walk, &walk->top, true, is_recursive ? &stack : NULL);

    manager_lock();
    while (!error && stack.size) {
        if (!call_progress(call,
                           json_pack("{s:o, s:i}", "what", json_sprintf("%ld files changed", walk->changed),
                                     "progress", 0))) {
            error = -ECANCELED;
            break;
        }
        manager_unlock();
        error = visit_some(walk, &stack);
        manager_lock();
    }
    bytes_free(&stack);
    if (!error)
        return true;
    const char *cause = error == -E2BIG ? "an ACL would have more than 1,024 entries" : strerror(-error);

    if (!walk->changed)
        return call_refuse_as(call, refusal_code_of_error(error), "path",
                              "\"%.300s\": %s; nothing is changed", walk->path, cause);
    return call_refuse_as(call, REFUSAL_INCOMPLETE, "path",
                          "\"%.300s\": %s, after %ld file%s had been changed; mend that, and run it again",
                          walk->path, cause, walk->changed, plural(walk->changed));
}
