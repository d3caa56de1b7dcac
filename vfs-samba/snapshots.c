#include "snapshots.h"

#include "operations.h"

#include "include/ntioctl.h"

#define SNAPSHOTS_DIRECTORY ".snapshots"

enum { BATCH_ENTRIES = 64 };

struct snapshot {
    NTTIME time;
    struct lernas_handle root;
};

int snapshots_connect(struct share *share)
{
    share->last_snapshot = talloc_zero(share, struct snapshot);
    return share->last_snapshot ? 0 : -ENOMEM;
}

static int append(struct snapshot **snapshots, const struct lernas_attributes *root)
{
    size_t count = *snapshots ? talloc_array_length(*snapshots) : 0;
    NTTIME time = full_timespec_to_nt_time(&(struct timespec){.tv_sec = root->born.tv_sec});

    /* Of several in one second, the last stands for all. */
    if (count == 0 || (*snapshots)[count - 1].time != time) {
        struct snapshot *longer = talloc_realloc(NULL, *snapshots, struct snapshot, (unsigned)++count);

        if (!longer)
            return -ENOMEM;
        *snapshots = longer;
    }
    (*snapshots)[count - 1] = (struct snapshot){time, root->handle};
    return 0;
}

/* Oldest first. Free them, whatever the result. */
static int read_snapshots(struct share *share, struct snapshot **snapshots)
{
    struct lernas_entry batch[BATCH_ENTRIES];
    struct lernas_attributes directory;
    uint64_t cookie = 0;
    bool end = false;
    int result = lernas_lookup(share->session, NULL, &share->top, SNAPSHOTS_DIRECTORY, &directory);

    *snapshots = NULL;
    while (result >= 0 && !end) {
        result = lernas_list(share->session, NULL, &directory.handle, cookie, batch, BATCH_ENTRIES, &end);
        for (int i = 0, listed = result; i < listed && result >= 0; i++) {
            result = append(snapshots, &batch[i].attributes);
            cookie = batch[i].cookie;
        }
    }
    return MIN(result, 0);
}

static int find_snapshot(struct share *share, NTTIME time, struct snapshot *found)
{
    struct snapshot *snapshots;
    int result = read_snapshots(share, &snapshots);

    *found = (struct snapshot){0};
    for (size_t i = 0; result == 0 && snapshots && i < talloc_array_length(snapshots); i++) {
        if (snapshots[i].time == time)
            *found = snapshots[i];
    }
    talloc_free(snapshots);
    return result == 0 && !found->time ? -ENOENT : result;
}

int snapshots_root(struct share *share, NTTIME time, struct lernas_handle *root)
{
    struct lernas_attributes still_there;
    struct snapshot *last = share->last_snapshot;

    if (last->time != time || lernas_getattr(share->session, &last->root, &still_there) < 0) {
        int result = find_snapshot(share, time, last);

        if (result < 0)
            return result;
    }
    /* A file has the same inode and generation in each snapshot. */
    *root = share->root;
    root->share = last->root.share;
    return 0;
}

/* Newest first, as Windows lists them. */
static int list_snapshots(vfs_handle_struct *vfs, files_struct *fsp, struct shadow_copy_data *list,
                          bool labelled)
{
    struct snapshot *snapshots;
    int result = read_snapshots(share_of(vfs), &snapshots);
    size_t count = snapshots ? talloc_array_length(snapshots) : 0;

    (void)fsp, (void)labelled;
    list->num_volumes = (uint32_t)count;
    list->labels = talloc_array(list, SHADOW_COPY_LABEL, list->num_volumes);
    for (size_t i = 0; list->labels && i < count; i++) {
        time_t time = nt_time_to_unix(snapshots[count - 1 - i].time);
        struct tm parts;

        strftime(list->labels[i], sizeof list->labels[i], GMT_FORMAT, gmtime_r(&time, &parts));
    }
    talloc_free(snapshots);
    return as_posix(list->labels ? result : -ENOMEM);
}

void snapshots_operations(struct vfs_fn_pointers *table)
{
    table->get_shadow_copy_data_fn = list_snapshots;
}
