#include "change_notify.h"

#include "admission.h"
#include "compat.h"

#include "librpc/gen_ndr/notify.h"

struct watcher {
    struct watcher *prev, *next;
    files_struct *fsp;
    struct lernas *session;
    struct lernas_handle directory;
    struct compat_notify_filters filters;
    bool gets_no_names; /* some are hidden from its user */
};

static struct watcher *expected;
static struct watcher *watching;

static bool watches(const struct watcher *watcher, const struct lernas_handle *directory)
{
    return memcmp(&watcher->directory, directory, sizeof *directory) == 0;
}

/* The core has one watch for all handles on a directory. */
static int update_core_watch(const struct watcher *changed)
{
    enum lernas_watch scope = LERNAS_WATCH_NONE;

    for (const struct watcher *watcher = watching; watcher; watcher = watcher->next) {
        if (watches(watcher, &changed->directory))
            scope = MAX(scope, watcher->filters.further_down ? LERNAS_WATCH_SUBTREE : LERNAS_WATCH_CHILDREN);
    }
    return as_posix(lernas_watch(changed->session, &changed->directory, scope));
}

static int stop_expecting(struct watcher *watcher)
{
    DLIST_REMOVE(expected, watcher);
    return 0;
}

static int stop_watching(struct watcher *watcher)
{
    DLIST_REMOVE(watching, watcher);
    update_core_watch(watcher);
    return 0;
}

int change_notify_add_handle(vfs_handle_struct *vfs, files_struct *fsp)
{
    struct watcher *watcher = talloc(VFS_MEMCTX_FSP_EXTENSION(vfs, fsp), struct watcher);

    if (!watcher)
        return -ENOMEM;
    *watcher = (struct watcher){.fsp = fsp,
                                .session = share_of(vfs)->session,
                                .directory = file_of(vfs, fsp)->known.handle,
                                .gets_no_names = admission_hides_names(share_of(vfs))};
    DLIST_ADD(expected, watcher);
    talloc_set_destructor(watcher, stop_expecting);
    return 0;
}

void change_notify_start_watches(void)
{
    for (struct watcher *watcher = expected, *next; watcher; watcher = next) {
        next = watcher->next;
        if (!compat_notify_filters(watcher->fsp, &watcher->filters))
            continue;
        if (watcher->gets_no_names)
            compat_notify_without_names(watcher->fsp);
        DLIST_REMOVE(expected, watcher);
        DLIST_ADD(watching, watcher);
        talloc_set_destructor(watcher, stop_watching);
        if (update_core_watch(watcher) < 0)
            DBG_WARNING("cannot watch \"%s\": %s\n", fsp_str_dbg(watcher->fsp), strerror(errno));
    }
}

/* Which of a client's filters a change passes. */
static uint32_t filter_of(const struct lernas_event *event)
{
    switch (event->action) {
    case LERNAS_WRITTEN:
        return FILE_NOTIFY_CHANGE_SIZE | FILE_NOTIFY_CHANGE_LAST_WRITE;
    case LERNAS_ATTRIBUTES_SET:
        return FILE_NOTIFY_CHANGE_ATTRIBUTES | FILE_NOTIFY_CHANGE_LAST_WRITE |
               FILE_NOTIFY_CHANGE_LAST_ACCESS | FILE_NOTIFY_CHANGE_CREATION | FILE_NOTIFY_CHANGE_EA;
    case LERNAS_PERMISSIONS_SET:
        return FILE_NOTIFY_CHANGE_SECURITY;
    default:
        return event->directory ? FILE_NOTIFY_CHANGE_DIR_NAME : FILE_NOTIFY_CHANGE_FILE_NAME;
    }
}

static uint32_t action_of(const struct lernas_event *event)
{
    switch (event->action) {
    case LERNAS_ADDED:
        return NOTIFY_ACTION_ADDED;
    case LERNAS_REMOVED:
        return NOTIFY_ACTION_REMOVED;
    case LERNAS_RENAMED_FROM:
        return NOTIFY_ACTION_OLD_NAME;
    case LERNAS_RENAMED_TO:
        return NOTIFY_ACTION_NEW_NAME;
    default:
        return NOTIFY_ACTION_MODIFIED;
    }
}

/* NULL if a long name in it can no longer be told. The client then lists the directory again. */
static const char *shown_path(struct lernas *session, const struct lernas_event *event)
{
    static char shown[SPELLING_GROWTH * SHOWN_PATH_BYTES];
    char path[SHOWN_PATH_BYTES];

    if (lernas_long_path(session, &event->file, event->path, path, sizeof path) < 0)
        return NULL;
    spelling_show(path, shown);
    return shown;
}

void change_notify_deliver(const struct lernas_event *event)
{
    bool overflow = event->kind != LERNAS_EVENT_CHANGE;

    for (const struct watcher *watcher = watching; watcher; watcher = watcher->next) {
        uint32_t wanted =
            strchr(event->path, '/') ? watcher->filters.further_down : watcher->filters.of_children;

        if (overflow || (watches(watcher, &event->file) && (wanted & filter_of(event))))
            compat_notify(watcher->fsp, action_of(event),
                          overflow ? NULL : shown_path(watcher->session, event));
    }
}
