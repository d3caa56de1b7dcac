/* Giving a filesystem its archive, or another one (H5). */
#include "mds/services/archive.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

#include "mds/core/inodes.h"

enum { BLOBS_PER_STEP = 256, MISSING_COUNTED_MAX = 100000 };
/* A copy that was cut short has the right names too. Reading all of an archive could take days. */
enum { SAMPLES_MAX = 32, SAMPLE_BYTES_MAX = 256 << 20 };

struct missing_object {
    struct table_entry entry; /* by the hash of its name */
};

struct comparison {
    struct trip trip; /* to the new archive */
    bool is_same;     /* as the old one */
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

    return (first > second) - (first < second);
}

static uint64_t hash_name(const struct mds *mds, const char *name)
{
    return fold_hash(&mds->folding, name, strlen(name));
}

/* An archive that has never been prepared cannot be listed, and has nothing. */
static int list_new_archive(struct mds *mds, struct comparison *work)
{
    struct inventory inventory = {.trip = work->trip};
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
static int compare_some(struct order *order)
{
    struct comparison *work = order->context;
    struct tree_id tree = {work->tree.id};
    char name[OBJECT_NAME_MAX + 1];
    struct item item;

    for (unsigned i = 0; i < BLOBS_PER_STEP; i++) {
        int error = work->next && share_in_use(order->mds, tree.number)
                        ? store_next(order->mds->store, tree, (struct key){work->next, 0, 0}, &item)
                        : -ENOENT;

        if (error == -ENOENT) {
            work->next = BLOB_BIT;
            return share_next_record(order->mds, &work->tree);
        }
        if (error || (error = read_object_name(order->mds, tree, item.key.object, name)))
            return error;
        if (*name && !work->listed)
            return -EAGAIN;
        if (*name)
            look_for(order->mds, work, name);
        work->next = item.key.object + 1;
    }
    return 0;
}

static int read_samples(struct mds *mds, struct comparison *work)
{
    struct trip trip = work->trip;

    trip.size = SAMPLE_BYTES_MAX;
    for (size_t i = 0; i < work->sample_count && trip.size; i++) {
        memcpy(trip.name, work->samples[i], sizeof trip.name);
        int error = mds_detach(mds, archive_mover_sample, &trip, sizeof trip);

        if (error == -ECANCELED)
            return error;
        if (error)
            note_missing(mds, work, trip.name);
    }
    return 0;
}

static int read_choice(struct order *order)
{
    struct comparison *work = order->context;
    struct trip *trip = &work->trip;
    const char *paths[2] = {0};
    int error = order_unpack(order, "{s?s, s?s}", "directory", &paths[ARCHIVE_DIRECTORY], "program",
                             &paths[ARCHIVE_PROGRAM]);

    if (error)
        return error;
    uint8_t kind = paths[ARCHIVE_PROGRAM] ? ARCHIVE_PROGRAM : ARCHIVE_DIRECTORY;
    const char *path = paths[kind];

    if (!(store_features(order->mds->store) & FEATURE_ARCHIVE))
        return order_refuse(order, -EOPNOTSUPP,
                            "the filesystem's format has no offline files yet; turn that feature on with "
                            "\"lernas feature enable archive\"");
    if (!path || paths[!kind] || *path != '/' || strlen(path) > ARCHIVE_PATH_MAX)
        return order_refuse(order, -EINVAL,
                            "an archive is one directory or one program, with a path that begins with / and "
                            "has at most %d bytes",
                            ARCHIVE_PATH_MAX);
    work->is_same =
        archive_mover_prepare(order->mds, trip) == 0 && trip->kind == kind && strcmp(trip->path, path) == 0;
    trip->kind = kind;
    snprintf(trip->path, sizeof trip->path, "%s", path);
    return 0;
}

static int compare(struct order *order, struct comparison *work)
{
    int error = 0;

    for (; !error; fiber_yield()) {
        if ((error = order_step(order, compare_some)) == -EAGAIN)
            error = list_new_archive(order->mds, work);
    }
    return error == -ENOENT ? read_samples(order->mds, work) : error;
}

static int check_choice(struct order *order, struct comparison *work)
{
    int error = order_step(order, read_choice);

    if (error || (!work->is_same && (error = compare(order, work))))
        return error;
    size_t missing = work->missing.entries.count;

    json_object_set_new(order->answer, "missing", json_count(missing));
    if (!missing || json_is_true(json_object_get(order->fields, "force")))
        return 0;
    return order_refuse(
        order, -ENOKEY,
        "%.128s lacks the data of %s%zu archived file%s, in shares, snapshots or among the deleted "
        "files, such as object %s; copy the whole archive there first, or add --force to leave "
        "%s unreadable",
        work->trip.path, missing == MISSING_COUNTED_MAX ? "at least " : "", missing, missing == 1 ? "" : "s",
        work->example, missing == 1 ? "it" : "them");
}

static int record_archive(struct order *order)
{
    const struct trip *trip = &((const struct comparison *)order->context)->trip;
    uint8_t value[1 + sizeof trip->path] = {trip->kind};

    memcpy(value + 1, trip->path, sizeof trip->path);
    return store_put(order->mds->store, TREE_CATALOG, (struct key){0, KIND_ARCHIVE, 0}, value,
                     strlen(trip->path) + 2);
}

static int change(struct order *order, struct comparison *work)
{
    struct mds *mds = order->mds;
    int error = check_choice(order, work);

    if (error)
        return error;
    if ((error = mds_detach(mds, archive_mover_set_up, &work->trip, sizeof work->trip)))
        return order_refuse(order, error, "%s cannot be used as an archive; the log of head %u says why",
                            work->trip.path, mds->setup.self.head.number);
    return order_decide(order, record_archive);
}

static int with_comparison(struct order *order, int (*run)(struct order *order, struct comparison *work))
{
    struct comparison work = {0};

    order->context = &work;
    int error = run(order, &work);

    table_for_each (struct missing_object, object, &work.missing)
        free(object);
    table_fini(&work.missing);
    free(work.present);
    return error;
}

/* The reaper first frees what is deleted for good. No file goes to the old archive behind the comparison. */
int order_tier_set(struct order *order)
{
    reaper_catch_up(order->mds, false);
    rwlock_lock(&order->mds->archive->putting, RWLOCK_EXCLUSIVE);
    int error = with_comparison(order, change);

    rwlock_unlock(&order->mds->archive->putting);
    return error;
}

int rehearse_tier_set(struct order *order)
{
    reaper_catch_up(order->mds, false);
    return with_comparison(order, check_choice);
}
