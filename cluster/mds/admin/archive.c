#include "mds/admin/archive.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

#include "mds/admin/request.h"
#include "mds/core/format.h"
#include "mds/core/inodes.h"
#include "mds/core/reaper.h"
#include "mds/core/request.h"
#include "mds/core/server.h"
#include "mds/core/shares.h"
#include "mds/services/archive.h"
#include "mds/services/archive_mover.h"
#include "mds/services/archive_recall.h"

enum { BLOBS_PER_STEP = 256, MISSING_COUNTED_MAX = 100000 };
/* A copy that was cut short has the right names too. Reading all of an archive could take days. */
enum { SAMPLES_MAX = 32, SAMPLE_BYTES_MAX = 256 << 20 };

struct missing_object {
    struct table_entry entry; /* by the hash of its name */
};

struct comparison {
    struct archive_exchange exchange; /* to the new archive */
    bool is_same;                     /* as the old one */
    bool listed;
    uint64_t *present; /* the hashes of its names, in order */
    size_t present_count;
    struct share tree; /* whose blobs are being read */
    uint64_t next;
    uint64_t needed; /* once for each tree that names it */
    struct table missing;
    char example[OBJECT_NAME_MAX + 1];
    char samples[SAMPLES_MAX][OBJECT_NAME_MAX + 1];
    size_t sample_count;
};

static int compare_hashes(const void *a, const void *b)
{
    uint64_t first = *(const uint64_t *)a;
    uint64_t second = *(const uint64_t *)b;

    return ORDER_OF(first, second);
}

static uint64_t hash_name(const struct mds *mds, const char *name)
{
    return fold_hash(&mds->folding, name, strlen(name));
}

/* An archive that has never been prepared cannot be listed, and has nothing. */
static int list_new_archive(struct mds *mds, struct comparison *work)
{
    struct inventory inventory = {.exchange = work->exchange};
    int error = mds_detach(mds, archive_mover_list, &inventory, sizeof inventory);

    work->listed = true;
    if (error)
        return error == -ECANCELED ? error : 0;
    bytes_print(&inventory.names, "\n");
    for (char *rest = (char *)inventory.names.data; rest;) {
        const char *name = strsep(&rest, "\r\n");

        if (is_object_name(name))
            APPEND(work->present, work->present_count) = hash_name(mds, name);
        if (work->present_count % BLOBS_PER_STEP == 0)
            fiber_yield();
    }
    bytes_free(&inventory.names);
    if (work->present_count)
        qsort(work->present, work->present_count, sizeof *work->present, compare_hashes);
    return 0;
}

/* Each object has the same chance to be among them. */
static void offer_sample(struct comparison *work, const char *name)
{
    size_t place = work->sample_count < SAMPLES_MAX ? work->sample_count : random_number() % work->needed;

    for (size_t i = 0; i < work->sample_count; i++) {
        if (strcmp(work->samples[i], name) == 0)
            return;
    }
    if (place < SAMPLES_MAX)
        snprintf(work->samples[place], sizeof work->samples[place], "%s", name);
    work->sample_count = MIN(work->sample_count + 1, SAMPLES_MAX);
}

static void note_missing(const struct mds *mds, struct comparison *work, const char *name)
{
    if (work->missing.entries.count < MISSING_COUNTED_MAX)
        (void)TABLE_GET(&work->missing, struct missing_object, hash_name(mds, name), 0);
    snprintf(work->example, sizeof work->example, "%s", name);
}

static void look_for(const struct mds *mds, struct comparison *work, const char *name)
{
    uint64_t hash = hash_name(mds, name);

    work->needed++;
    if (work->present_count &&
        bsearch(&hash, work->present, work->present_count, sizeof hash, compare_hashes))
        offer_sample(work, name);
    else
        note_missing(mds, work, name);
}

/* Empty if the blob is something else, such as an ACL. */
static int read_object_name(struct mds *mds, struct tree_id tree, uint64_t blob,
                            char name[OBJECT_NAME_MAX + 1])
{
    struct item item;
    int error = store_get(mds->store, tree, (struct key){blob, KIND_BLOB_PART, 0}, &item);

    memset(name, 0, OBJECT_NAME_MAX + 1);
    if (!error && item.size <= OBJECT_NAME_MAX)
        memcpy(name, item.value, item.size);
    if (!is_object_name(name))
        *name = '\0';
    return error == -ENOENT ? 0 : error;
}

/* A tree has each name once, as a blob, for files in the trash too. -ENOENT after the last tree, and -EAGAIN
 * at the first object while the new archive is yet to be listed. */
static int compare_some(struct admin_request *admin)
{
    struct comparison *work = admin->context;
    struct tree_id tree = {work->tree.id};
    char name[OBJECT_NAME_MAX + 1];
    struct item item;

    for (unsigned i = 0; i < BLOBS_PER_STEP; i++) {
        int error = work->next && share_in_use(admin->mds, tree.number)
                        ? store_next(admin->mds->store, tree, (struct key){work->next, 0, 0}, &item)
                        : -ENOENT;

        if (error == -ENOENT) {
            work->next = BLOB_BIT;
            return share_next_record(admin->mds, &work->tree);
        }
        if (error || (error = read_object_name(admin->mds, tree, item.key.object, name)))
            return error;
        if (*name && !work->listed)
            return -EAGAIN;
        if (*name)
            look_for(admin->mds, work, name);
        work->next = item.key.object + 1;
    }
    return 0;
}

static int read_samples(struct mds *mds, struct comparison *work)
{
    struct archive_exchange exchange = work->exchange;

    exchange.size = SAMPLE_BYTES_MAX;
    for (size_t i = 0; i < work->sample_count && exchange.size; i++) {
        memcpy(exchange.name, work->samples[i], sizeof exchange.name);
        int error = mds_detach(mds, archive_mover_sample, &exchange, sizeof exchange);

        if (error == -ECANCELED)
            return error;
        if (error)
            note_missing(mds, work, exchange.name);
    }
    return 0;
}

static int read_choice(struct admin_request *admin)
{
    struct comparison *work = admin->context;
    struct archive_exchange *exchange = &work->exchange;
    const char *paths[2] = {0};
    int error = admin_unpack(admin, "{s?s, s?s}", "directory", &paths[ARCHIVE_DIRECTORY], "program",
                             &paths[ARCHIVE_PROGRAM]);

    if (error)
        return error;
    uint8_t kind = paths[ARCHIVE_PROGRAM] ? ARCHIVE_PROGRAM : ARCHIVE_DIRECTORY;
    const char *path = paths[kind];

    if (!(store_features(admin->mds->store) & FEATURE_ARCHIVE))
        return admin_refuse(admin, -EOPNOTSUPP,
                            "the filesystem's format has no offline files yet; turn that feature on with "
                            "\"lernas feature enable archive\"");
    if (!path || (paths[ARCHIVE_DIRECTORY] && paths[ARCHIVE_PROGRAM]) || *path != '/' ||
        strlen(path) > ARCHIVE_PATH_MAX)
        return admin_refuse(admin, -EINVAL,
                            "an archive is one directory or one program, with a path that begins with / and "
                            "has at most %d bytes",
                            ARCHIVE_PATH_MAX);
    work->is_same = archive_mover_prepare(admin->mds, exchange) == 0 && exchange->kind == kind &&
                    strcmp(exchange->path, path) == 0;
    exchange->kind = kind;
    snprintf(exchange->path, sizeof exchange->path, "%s", path);
    return 0;
}

static int compare(struct admin_request *admin, struct comparison *work)
{
    int error = 0;

    for (; !error; fiber_yield()) {
        if ((error = admin_step(admin, compare_some)) == -EAGAIN)
            error = list_new_archive(admin->mds, work);
    }
    return error == -ENOENT ? read_samples(admin->mds, work) : error;
}

static int check_choice(struct admin_request *admin, struct comparison *work)
{
    int error = admin_step(admin, read_choice);

    if (error || (!work->is_same && (error = compare(admin, work))))
        return error;
    size_t missing = work->missing.entries.count;

    json_object_set_new(admin->answer, "missing", json_count(missing));
    if (!missing || json_is_true(json_object_get(admin->fields, "force")))
        return 0;
    return admin_refuse(
        admin, -ENOKEY,
        "%.128s lacks the data of %s%zu archived file%s, in shares, snapshots or among the deleted "
        "files, such as object %s; copy the whole archive there first, or add --force to leave "
        "%s unreadable",
        work->exchange.path, missing == MISSING_COUNTED_MAX ? "at least " : "", missing,
        missing == 1 ? "" : "s", work->example, missing == 1 ? "it" : "them");
}

static int record_archive(struct admin_request *admin)
{
    const struct archive_exchange *exchange = &((const struct comparison *)admin->context)->exchange;
    uint8_t value[1 + sizeof exchange->path] = {exchange->kind};

    memcpy(value + 1, exchange->path, sizeof exchange->path);
    return store_put(admin->mds->store, TREE_CATALOG, (struct key){0, KIND_ARCHIVE, 0}, value,
                     strlen(exchange->path) + 2);
}

static int change(struct admin_request *admin, struct comparison *work)
{
    struct mds *mds = admin->mds;
    int error = check_choice(admin, work);

    if (error)
        return error;
    if ((error = mds_detach(mds, archive_mover_set_up, &work->exchange, sizeof work->exchange)))
        return admin_refuse(admin, error, "%s cannot be used as an archive; the log of head %u says why",
                            work->exchange.path, mds->setup.self.head.number);
    return admin_decide(admin, record_archive);
}

static int with_comparison(struct admin_request *admin,
                           int (*run)(struct admin_request *admin, struct comparison *work))
{
    struct comparison work = {0};

    admin->context = &work;
    int error = run(admin, &work);

    table_for_each (struct missing_object, object, &work.missing)
        free(object);
    table_fini(&work.missing);
    free(work.present);
    return error;
}

/* The reaper first frees what is deleted for good. No file goes to the old archive behind the comparison. */
int admin_tier_set(struct admin_request *admin)
{
    reaper_catch_up(admin->mds, false);
    archive_lock(admin->mds, RWLOCK_EXCLUSIVE);
    int error = with_comparison(admin, change);

    archive_unlock(admin->mds);
    return error;
}

int dry_run_tier_set(struct admin_request *admin)
{
    reaper_catch_up(admin->mds, false);
    return with_comparison(admin, check_choice);
}

/* Reading may wait, and recalls end meanwhile. So it goes by a copy. */
static void list_failures(struct admin_request *admin)
{
    struct failed_recall failures[FAILED_RECALLS_MAX];
    size_t count = archive_failed_recalls(admin->mds, failures);
    wire_attributes file;

    admin_list(admin, "failed_recalls", NULL);
    for (const struct failed_recall *failure = failures; failure < failures + count; failure++) {
        const wire_handle *handle = &failure->file;

        if (!share_in_use(admin->mds, handle->share) ||
            inode_read(admin->mds, handle->share, handle->inode, &file) || !file.links ||
            !(file.flags & FILE_OFFLINE))
            continue;
        json_t *entry = json_pack("{s:o, s:s}", "time", json_count(failure->time / SECOND), "cause",
                                  failure->error == -ENOSPC ? "the filesystem is full"
                                                            : "the archive does not give its data");

        admin_list(admin, "failed_recalls", admin_locate(admin, entry, handle->share, handle->inode));
    }
}

int admin_tier_show(struct admin_request *admin)
{
    struct archive_exchange exchange;
    int error = archive_mover_prepare(admin->mds, &exchange);

    json_object_set_new(admin->answer, "directory",
                        !error && exchange.kind == ARCHIVE_DIRECTORY ? json_text(exchange.path)
                                                                     : json_null());
    json_object_set_new(admin->answer, "program",
                        !error && exchange.kind == ARCHIVE_PROGRAM ? json_text(exchange.path) : json_null());
    list_failures(admin);
    return error == -ENOMEDIUM ? 0 : error;
}
