#include "snapshots.h"

#include "operations.h"

#include "include/ntioctl.h"

#define SNAPSHOTS_DIRECTORY ".snapshots"

enum { BATCH_ENTRIES = 64 };

struct version {
    NTTIME time;
    struct lernas_handle root;
};

int versions_connect(struct share *share)
{
    share->last_version = talloc_zero(share, struct version);
    return share->last_version ? 0 : -ENOMEM;
}

static int append(struct version **versions, const struct lernas_attributes *root)
{
    size_t count = *versions ? talloc_array_length(*versions) : 0;
    NTTIME time = full_timespec_to_nt_time(&(struct timespec){.tv_sec = root->born.tv_sec});

    /* Of several in one second, the last stands for all. */
    if (count == 0 || (*versions)[count - 1].time != time) {
        struct version *longer = talloc_realloc(NULL, *versions, struct version, (unsigned)++count);

        if (!longer)
            return -ENOMEM;
        *versions = longer;
    }
    (*versions)[count - 1] = (struct version){time, root->handle};
    return 0;
}

/* Oldest first. Free them, whatever the result. */
static int read_versions(struct share *share, struct version **versions)
{
    struct lernas_entry batch[BATCH_ENTRIES];
    struct lernas_attributes directory;
    uint64_t cookie = 0;
    bool end = false;
    int result = lernas_lookup(share->session, NULL, &share->root, SNAPSHOTS_DIRECTORY, &directory);

    *versions = NULL;
    while (result >= 0 && !end) {
        result = lernas_list(share->session, NULL, &directory.handle, cookie, batch, BATCH_ENTRIES, &end);
        for (int i = 0, listed = result; i < listed && result >= 0; i++) {
            result = append(versions, &batch[i].attributes);
            cookie = batch[i].cookie;
        }
    }
    return MIN(result, 0);
}

static int find_version(struct share *share, NTTIME time, struct version *found)
{
    struct version *versions;
    int result = read_versions(share, &versions);

    *found = (struct version){0};
    for (size_t i = 0; result == 0 && versions && i < talloc_array_length(versions); i++) {
        if (versions[i].time == time)
            *found = versions[i];
    }
    talloc_free(versions);
    return result == 0 && !found->time ? -ENOENT : result;
}

int versions_root(struct share *share, NTTIME time, struct lernas_handle *root)
{
    struct lernas_attributes still_there;
    struct version *last = share->last_version;

    if (last->time != time || lernas_getattr(share->session, &last->root, &still_there) < 0) {
        int result = find_version(share, time, last);

        if (result < 0)
            return result;
    }
    *root = last->root;
    return 0;
}

/* Newest first, as Windows lists them. */
static int list_versions(vfs_handle_struct *vfs, files_struct *fsp, struct shadow_copy_data *list,
                         bool labelled)
{
    struct version *versions;
    int result = read_versions(share_of(vfs), &versions);
    size_t count = versions ? talloc_array_length(versions) : 0;

    (void)fsp, (void)labelled;
    list->num_volumes = (uint32_t)count;
    list->labels = talloc_array(list, SHADOW_COPY_LABEL, list->num_volumes);
    for (size_t i = 0; list->labels && i < count; i++) {
        time_t time = nt_time_to_unix(versions[count - 1 - i].time);
        struct tm parts;

        strftime(list->labels[i], sizeof list->labels[i], GMT_FORMAT, gmtime_r(&time, &parts));
    }
    talloc_free(versions);
    return as_posix(list->labels ? result : -ENOMEM);
}

void versions_operations(struct vfs_fn_pointers *table)
{
    table->get_shadow_copy_data_fn = list_versions;
}
