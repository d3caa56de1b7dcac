#include "mds/services/totals.h"

#include <errno.h>
#include <sys/stat.h>

#include "base/memory.h"
#include "mds/core/directory.h"
#include "mds/services/summaries.h"
#include "store/view.h"

#define KEPT_UNASKED (24 * 3600 * SECOND)
#define RETRY_AFTER_NO_ROOM (600 * SECOND)
enum { BUDGET_AT_FIRST = 16 << 20, WORK_PER_TURN = 8192 };

struct directory {
    uint64_t inode;
    uint64_t parent;
    struct amount amount;
    union {
        uint64_t balance; /* of its parts */
        uint64_t awaited; /* later: its subdirectories that have yet to be added to it */
    };
};

/* In the order of their inodes. */
struct directories {
    struct directory *items;
    size_t count;
};

/* The totals of one tree. */
struct tally {
    struct table_entry entry; /* by its key; the least recently used comes first */
    struct summary *root;     /* NULL until it has been counted */
    struct directories directories;
    uint64_t counted;  /* by the wall clock */
    uint64_t added_at; /* when its window was laid */
    uint64_t asked_at;
    uint64_t no_room_until;
    bool counting;
};

struct totals {
    struct summaries summaries;
    struct table tallies;
    uint64_t directory_bytes;
    uint64_t bytes_max;
    struct condition count_ended;
};

/* One count in progress. */
struct count {
    struct summary_reading reading;
    struct totals *totals;
    struct tally_key key;
    struct pace *pace;
    uint64_t deadline;
    uint64_t window_start;
    uint64_t work;
    struct directories directories;
};

/* ---- Memory ---- */

struct totals *totals_new(void)
{
    struct totals *totals = memory_new(sizeof *totals);

    totals->bytes_max = BUDGET_AT_FIRST;
    return totals;
}

static uint64_t memory_in_use(const struct totals *totals)
{
    return totals->summaries.bytes + totals->directory_bytes +
           totals->tallies.entries.count * sizeof(struct tally);
}

static void free_directories(struct totals *totals, struct directories *directories)
{
    totals->directory_bytes -= directories->count * sizeof(struct directory);
    free(directories->items);
    *directories = (struct directories){0};
}

static void clear(struct totals *totals, struct tally *tally)
{
    if (tally->root)
        summary_release(&totals->summaries, tally->root);
    tally->root = NULL;
    tally->counted = 0;
    free_directories(totals, &tally->directories);
}

/* Forgets the least recently used tally, if it was last asked for by that time. */
static bool forget_one(struct totals *totals, uint64_t asked_by)
{
    table_for_each (struct tally, tally, &totals->tallies) {
        if (tally->asked_at > asked_by)
            break;
        if (tally->counting)
            continue;
        clear(totals, tally);
        table_remove(&totals->tallies, &tally->entry);
        free(tally);
        return true;
    }
    return false;
}

/* TOTALS3. */
static int make_room(struct totals *totals)
{
    while (memory_in_use(totals) > totals->bytes_max) {
        if (!summaries_sweep(&totals->summaries) && !forget_one(totals, NEVER))
            return -ENOMEM;
        fiber_yield();
    }
    return 0;
}

uint64_t totals_fit(struct totals *totals, uint64_t bytes_max)
{
    totals->bytes_max = bytes_max;
    if (clock_now() > KEPT_UNASKED)
        forget_one(totals, clock_now() - KEPT_UNASKED);
    if (!totals->tallies.entries.count)
        summaries_sweep(&totals->summaries);
    return memory_in_use(totals);
}

/* ---- Counting ---- */

static int make_way(struct count *count)
{
    fiber_yield();
    if (!pace_step(count->pace, 0))
        return -ECANCELED;
    return clock_now() > count->deadline ? -ETIMEDOUT : make_room(count->totals);
}

static int before_reading(struct summary_reading *reading)
{
    return make_way(CONTAINER_OF(reading, struct count, reading));
}

/* For steps that are too short to make way after each. */
static int after_work(struct count *count, uint64_t steps)
{
    if ((count->work += steps) < WORK_PER_TURN)
        return 0;
    count->work = 0;
    return make_way(count);
}

static int compare_inodes(const void *inode, const void *directory)
{
    uint64_t a = *(const uint64_t *)inode;
    uint64_t b = ((const struct directory *)directory)->inode;

    return (a > b) - (a < b);
}

static struct directory *find_directory(const struct directories *directories, uint64_t inode)
{
    return directories->count ? bsearch(&inode, directories->items, directories->count,
                                        sizeof(struct directory), compare_inodes)
                              : NULL;
}

static void add_amount(struct amount *sum, struct amount amount)
{
    sum->bytes = add_saturating(sum->bytes, amount.bytes);
    sum->bytes_used += amount.bytes_used;
    sum->bytes_changed = add_saturating(sum->bytes_changed, amount.bytes_changed);
    sum->files += amount.files;
}

static struct amount amount_of(const struct count *count, const struct part *part)
{
    return (struct amount){part->bytes, part->bytes_used,
                           part->changed >= count->window_start ? part->bytes : 0, part->files};
}

typedef void part_visitor(struct count *count, const struct part *part);

static int visit_parts(struct count *count, const struct summary *summary, part_visitor *visit)
{
    int error = 0;

    for (unsigned i = 0; i < summary->part_count; i++)
        visit(count, &summary->parts[i]);
    for (unsigned i = 0; i < summary->child_count && !error; i++)
        error = visit_parts(count, summary->children[i], visit);
    return error ? error : after_work(count, 1U + summary->part_count);
}

static void note_directory(struct count *count, const struct part *part)
{
    if (!part->parent)
        return;
    APPEND(count->directories.items, count->directories.count) =
        (struct directory){.inode = part->directory, .parent = part->parent};
    count->totals->directory_bytes += sizeof(struct directory);
}

/* What is in no directory, such as a named stream, is left out. */
static void add_part(struct count *count, const struct part *part)
{
    struct directory *directory = find_directory(&count->directories, part->directory);

    if (!directory)
        return;
    add_amount(&directory->amount, amount_of(count, part));
    directory->balance += part->balance;
}

/* Adds some entries after `*cookie`, and moves that on. -ENOENT at the end. */
static int add_entries(struct count *count, const wire_attributes *directory, uint64_t *cookie,
                       struct amount *amount)
{
    struct mds *view = count->reading.view;
    struct entry entry = {.cookie = *cookie};
    wire_attributes file;
    int error = 0;

    directory_load_inodes(view, directory, *cookie);
    store_begin(view->store);
    for (unsigned i = 0;
         i < WIRE_LIST_MAX && !(error = directory_next(view, directory, entry.cookie, &entry)); i++) {
        if (S_ISDIR(entry.type))
            continue;
        if (inode_read(view, count->key.tree, entry.inode, &file)) {
            error = -EIO;
            break;
        }
        struct part part = part_of_file(&file, directory->handle.inode, entry.cookie);

        add_amount(amount, amount_of(count, &part));
    }
    store_end(view->store, 0);
    *cookie = entry.cookie;
    return error;
}

/* An inode knows only its latest name. So where there are hard links, only the entries tell what is there. */
static int count_by_entries(struct count *count, struct directory *directory)
{
    wire_attributes attributes = {.handle = {.share = count->key.tree, .inode = directory->inode}};
    uint64_t cookie = 0;
    int error;

    directory->amount = (struct amount){0};
    while ((error = add_entries(count, &attributes, &cookie, &directory->amount)) == 0 &&
           (error = make_way(count)) == 0)
        continue;
    directory->balance = 0;
    return error == -ENOENT ? make_way(count) : error;
}

static struct directory *parent_of(const struct count *count, const struct directory *directory)
{
    return directory->inode == ROOT_INODE ? NULL : find_directory(&count->directories, directory->parent);
}

/* Each directory is added to its parent once all of its own subdirectories have been added to it. */
static int add_upwards(struct count *count)
{
    struct directory *first = count->directories.items;
    struct directory *parent;
    int error = 0;

    for (size_t i = 0; i < count->directories.count && !(error = after_work(count, 1)); i++) {
        if ((parent = parent_of(count, &first[i])))
            parent->awaited++;
    }
    for (size_t i = 0; i < count->directories.count && !error; i++) {
        for (struct directory *ready = &first[i]; ready && !ready->awaited; ready = parent) {
            ready->awaited = UINT64_MAX;
            if ((parent = parent_of(count, ready))) {
                add_amount(&parent->amount, ready->amount);
                parent->awaited--;
            }
        }
        error = after_work(count, 1);
    }
    return error;
}

static int add_up(struct count *count, const struct summary *root)
{
    int error = visit_parts(count, root, note_directory);

    if (!error && (error = make_room(count->totals)) == 0)
        error = visit_parts(count, root, add_part);
    for (size_t i = 0; i < count->directories.count && !error; i++) {
        if (count->directories.items[i].balance)
            error = count_by_entries(count, &count->directories.items[i]);
    }
    return error ? error : add_upwards(count);
}

/* Time alone moves files out of a window. */
static bool is_current(const struct tally *tally, const struct summary *root, struct tally_key key)
{
    return tally->root == root &&
           (!key.window_seconds || clock_now() - tally->added_at <= key.window_seconds * SECOND / 16);
}

static int count_tally(struct count *count, struct tally *tally)
{
    struct totals *totals = count->totals;
    struct store *store = count->reading.view->store;
    struct node_pointer pointer;
    struct summary *root;

    store_begin(store);
    int error = view_root(store, (struct tree_id){count->key.tree}, &pointer);

    store_end(store, 0);
    if (error || (error = summary_get(&count->reading, pointer, &root)))
        return error;
    if (!is_current(tally, root, count->key) && (error = add_up(count, root)) == 0) {
        clear(totals, tally);
        summary_hold(&totals->summaries, root);
        tally->root = root;
        tally->directories = count->directories;
        tally->added_at = clock_now();
        count->directories = (struct directories){0};
    }
    free_directories(totals, &count->directories);
    summary_release(&totals->summaries, root);
    return error;
}

static struct tally *ask_for(struct totals *totals, struct tally_key key)
{
    struct tally *tally = TABLE_GET(&totals->tallies, struct tally, key.tree, key.window_seconds);

    table_touch(&totals->tallies, &tally->entry);
    tally->asked_at = clock_now();
    return tally;
}

static int await_turn(struct count *count, struct tally **tally)
{
    while ((*tally = ask_for(count->totals, count->key))->counting) {
        condition_wait_until(&count->totals->count_ended, MIN(count->deadline, clock_now() + SECOND / 10));
        if (!pace_step(count->pace, 0))
            return -ECANCELED;
        if (clock_now() >= count->deadline)
            return -ETIMEDOUT;
    }
    return clock_now() < (*tally)->no_room_until ? -ENOMEM : 0;
}

int totals_count(struct mds *view, struct tally_key key, struct pace *pace, uint64_t deadline)
{
    struct totals *totals = view->setup.totals;
    uint64_t began = clock_wall();
    struct tally *tally;

    if (!totals)
        return -ETIMEDOUT;
    struct count count = {.reading = {&totals->summaries, view, before_reading},
                          .totals = totals,
                          .key = key,
                          .pace = pace,
                          .deadline = deadline,
                          .window_start = began / SECOND - MIN(key.window_seconds, began / SECOND)};
    int error = await_turn(&count, &tally);

    if (error)
        return error;
    tally->counting = true;
    if ((error = count_tally(&count, tally)) == 0)
        tally->counted = began;
    if (error == -ENOMEM) {
        clear(totals, tally);
        tally->no_room_until = clock_now() + RETRY_AFTER_NO_ROOM;
    }
    tally->counting = false;
    condition_wake(&totals->count_ended);
    while ((!error || error == -ENOMEM) && summaries_sweep(&totals->summaries))
        fiber_yield();
    return error;
}

/* ---- Reading ---- */

static const struct tally *find_tally(const struct mds *view, struct tally_key key)
{
    const struct totals *totals = view->setup.totals;

    return totals ? TABLE_FIND(&totals->tallies, struct tally, key.tree, key.window_seconds) : NULL;
}

uint64_t totals_counted(struct mds *view, struct tally_key key)
{
    const struct tally *tally = find_tally(view, key);

    return tally ? tally->counted : 0;
}

bool totals_find(struct mds *view, struct tally_key key, uint64_t directory, struct amount *amount)
{
    const struct tally *tally = find_tally(view, key);
    const struct directory *found = tally ? find_directory(&tally->directories, directory) : NULL;

    if (found)
        *amount = found->amount;
    return found;
}
