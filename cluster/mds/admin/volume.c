/* The orders that show and change a volume's disks. What takes long is checked here, and left to a job. */
#include "mds/maintenance/mover.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

static uint64_t slab_bytes(const struct mds *mds)
{
    return (uint64_t)slab_blocks(&mds->setup.volume->geometry) * BLOCK_BYTES;
}

static json_t *describe_disk(struct mds *mds, const struct disk_entry *disk)
{
    unsigned index = disk_table_index(disk_table_of(mds), disk);
    const char *problem = mds->maintenance->probations[index].problem;
    bool failed = disk->state == DISK_DROPPED;

    return json_pack("{s:i, s:s, s:o, s:o, s:o, s:s?}", "number", index + 1, "state",
                     failed           ? "failed"
                     : disk->draining ? "draining"
                                      : "online",
                     "domain", json_text(disk->domain), "bytes",
                     json_count(disk->slab_count * slab_bytes(mds)), "bytes_used",
                     json_count(slabs_used(store_space(mds->store)->slabs, index) * slab_bytes(mds)),
                     "problem", failed && *problem ? problem : NULL);
}

/* Everybody waits meanwhile, and it is asked for often. So the larger the table, the longer a count is kept.
 */
struct shortfall maintenance_shortfall(struct mds *mds)
{
    const struct disk_table *disk_table = disk_table_of(mds);
    const struct table *chunks = &store_space(mds->store)->chunks;
    struct shortfall *kept = &mds->maintenance->shortfall;

    if (kept->generation == disk_table_generation(disk_table) && clock_now() < kept->good_until)
        return *kept;
    *kept = (struct shortfall){0, 0, disk_table_generation(disk_table),
                               clock_now() + chunks->entries.count * 20 * MICROSECOND};
    table_for_each (struct chunk, chunk, chunks) {
        if (chunk->used && chunk->record.use != CHUNK_GONE) {
            kept->lost += chunk_lost(disk_table, chunk);
            kept->degraded += chunk_degraded(disk_table, chunk) && !chunk_lost(disk_table, chunk);
        }
    }
    return *kept;
}

int order_volume_show(struct order *order)
{
    const struct disk_table *disk_table = disk_table_of(order->mds);
    bool whole = disk_table_control_whole(disk_table) && disk_table_joining(disk_table) == CONTROL_COPIES_MAX;
    struct shortfall shortfall = maintenance_shortfall(order->mds);
    uint64_t degraded = shortfall.degraded;
    uint64_t lost = shortfall.lost;

    disk_table_for_each(disk, disk_table)
    {
        order_list(order, "disks", describe_disk(order->mds, disk));
        whole &= !disk->unhealed;
    }

    return json_object_update_new(
        order->answer, json_pack("{s:i, s:s, s:o, s:o, s:b}", "copies", disk_table->data_copies, "layout",
                                 disk_table->data_copies > 1 ? "mirror"
                                 : disk_table->concatenated  ? "concatenated"
                                                             : "stripe",
                                 "chunks_degraded", json_count(degraded), "chunks_lost", json_count(lost),
                                 "whole", whole && !degraded && !lost));
}

static int read_disk(struct order *order, const char *field, unsigned *index)
{
    uint64_t number = 0;
    int error = order_number(order, field, &number);

    *index = (unsigned)number - 1;
    if (!error && (!number || number > disk_table_of(order->mds)->disk_count ||
                   !disk_table_of(order->mds)->disks[*index].state))
        return order_refuse(order, -ENOENT, "the volume has no disk %" PRIu64, number);
    return error;
}

static int read_domain(struct order *order, char domain[DOMAIN_NAME_MAX + 1])
{
    const char *given = "";
    int error = order_unpack(order, "{s?s}", "domain", &given);

    if (!error && strlen(given) > DOMAIN_NAME_MAX)
        return order_refuse(order, -EINVAL, "a failure domain's name has at most %d bytes", DOMAIN_NAME_MAX);
    strncpy(domain, given, DOMAIN_NAME_MAX);
    return error;
}

/* Each was checked against a roster that the other would change. */
static int check_no_reshaping(struct order *order)
{
    uint64_t drain = job_unfinished(order->mds, JOB_DRAIN);
    uint64_t id = drain ? drain : job_unfinished(order->mds, JOB_SET_COPIES);

    return id ? order_refuse(order, -EBUSY,
                             "job %" PRIu64 " is reshaping the volume; wait for it, or cancel it", id)
              : 0;
}

static int check_drain(struct order *order, unsigned index, bool force)
{
    struct disk_table disk_table = *disk_table_of(order->mds);
    struct wish wish = wish_to_drain(index, force);
    unsigned areas = 0;

    disk_table.disks[index].draining = DRAINING;
    disk_table_for_each(disk, &disk_table) areas += disk->draining ? 0 : disk->areas;
    bool too_few_for_data = disk_table_count_disks(&disk_table, true) < disk_table.data_copies;

    if (too_few_for_data || areas < disk_table_metadata_copies(&disk_table))
        return order_refuse(
            order, -EINVAL,
            "disk %u cannot be removed: too few disks would be left for %u copies of the %s; add one first",
            index + 1, too_few_for_data ? disk_table.data_copies : disk_table_metadata_copies(&disk_table),
            too_few_for_data ? "data" : "metadata");
    const char *obstacle = mover_obstacle(order->mds, &disk_table, &wish);

    return obstacle ? order_refuse(order, -ENOSPC, "disk %u cannot be removed: %s", index + 1, obstacle) : 0;
}

/* Clients wait for lost data until it is given up. So that is never refused: the job waits for room. */
static int start_drain(struct order *order, const char *field, bool force)
{
    const struct disk_table *disk_table = disk_table_of(order->mds);
    char subject[32];
    unsigned index;
    int error = read_disk(order, field, &index);

    if (error || (error = check_no_reshaping(order)))
        return error;
    bool gives_up = force && !disk_table_current(disk_table, index) && maintenance_shortfall(order->mds).lost;

    if (!gives_up && (error = check_drain(order, index, force)))
        return error;
    snprintf(subject, sizeof subject, "disk %u", index + 1);
    return job_order(
        order,
        (struct job_record){.kind = JOB_DRAIN, .arguments = {index, disk_table->disks[index].id, force}},
        subject);
}

static bool forced(const struct order *order)
{
    return json_is_true(json_object_get(order->fields, "force"));
}

int order_disk_remove(struct order *order)
{
    return start_drain(order, "disk", forced(order));
}

/* The bytes that no other disk could give, now or later. */
static uint64_t bytes_only_on(struct mds *mds, unsigned disk)
{
    uint64_t blocks = 0;

    table_for_each (struct chunk, chunk, &store_space(mds->store)->chunks) {
        const struct placement *placement = &chunk->record.placement;
        uint32_t others =
            (slab_bit(placement->copies, 0) - 1) & ~placement->stale & ~placement_on_disk(placement, disk);

        for (unsigned column = 0; chunk->used && column < COLUMNS; column++)
            blocks += others & slabs_of_column(column) ? 0 : chunk->used_count;
    }
    return blocks * BLOCK_BYTES / COLUMNS;
}

int rehearse_disk_remove(struct order *order)
{
    unsigned index;
    int error = read_disk(order, "disk", &index);

    if (error || (error = check_no_reshaping(order)))
        return error;
    uint64_t lost = forced(order) && !disk_table_current(disk_table_of(order->mds), index)
                        ? bytes_only_on(order->mds, index)
                        : 0;

    json_object_set_new(order->answer, "bytes_lost", json_count(lost));
    return lost ? 0 : check_drain(order, index, forced(order));
}

int order_rebalance(struct order *order)
{
    order->id = job_unfinished(order->mds, JOB_REBALANCE);
    return order->id
               ? 0
               : job_order(order, (struct job_record){.kind = JOB_REBALANCE}, order->mds->setup.volume->name);
}

static int enrol(struct mds *mds, struct disk_table *disk_table, void *context)
{
    const struct disk_entry *added = context;
    unsigned place = 0;

    (void)mds;
    disk_table_for_each(disk, disk_table)
    {
        if (disk->id == added->id)
            return 0;
    }
    while (place < DISK_MAX && disk_table->disks[place].state)
        place++;
    if (place == DISK_MAX)
        return -EMLINK;
    disk_table->disks[place] = *added;
    disk_table->disk_count = MAX(disk_table->disk_count, place + 1);
    return 1;
}

/* Its `force` was for overwriting the new disk. */
static int put_to_use(struct order *order)
{
    char reason[REASON_MAX];

    if (!json_object_get(order->fields, "replaces"))
        return order_rebalance(order);
    int error = start_drain(order, "replaces", false);

    memcpy(reason, order->reason, sizeof reason);
    return error && *reason ? order_refuse(order, error, "the new disk is in the volume, but %s", reason)
                            : error;
}

/* The caller's daemon has labelled the disk, and gives its id. */
int order_disk_add(struct order *order)
{
    struct volume *volume = order->mds->setup.volume;
    struct disk_entry disk = {0};
    uint64_t needed;
    int error = order_number(order, "label", &disk.id);

    if (error || (error = read_domain(order, disk.domain)) ||
        (json_object_get(order->fields, "replaces") &&
         (error = read_disk(order, "replaces", &(unsigned){0}))))
        return error;
    struct poll_result poll =
        disk.id ? polls_ask(order->mds->setup.polls, volume->id, disk.id) : (struct poll_result){.asked = 1};

    if (poll.asked & ~poll.able)
        return order_refuse(order, -ENODEV, "head %d does not see the disk; every head needs a path to it",
                            __builtin_ffs((int)(poll.asked & ~poll.able)));
    if (volume_fit_disk(&volume->geometry, poll.size, volume->disk_table.disk_count == 1, &disk, &needed))
        return order_refuse(order, -ENOSPC, "the disk is too small: it needs at least %" PRIu64 " MiB",
                            divide_up(needed, MIB));
    error = maintenance_edit(order->mds, enrol, &disk);

    if (error == -EMLINK)
        return order_refuse(order, error, "a volume has at most %d disks", DISK_MAX);
    return error ? error : order_decide(order, put_to_use);
}

struct change {
    unsigned index;
    struct disk_entry disk;
};

static int set_domain(struct mds *mds, struct disk_table *disk_table, void *context)
{
    const struct change *change = context;
    struct disk_entry *disk = &disk_table->disks[change->index];

    (void)mds;
    if (!disk->state || strcmp(disk->domain, change->disk.domain) == 0)
        return 0;
    memcpy(disk->domain, change->disk.domain, sizeof disk->domain);
    disk_table->assured_by_domain = false;
    return 1;
}

int order_disk_set(struct order *order)
{
    struct change change = {0};
    int error = read_disk(order, "disk", &change.index);

    return error || (error = read_domain(order, change.disk.domain))
               ? error
               : maintenance_edit(order->mds, set_domain, &change);
}

static int grow(struct mds *mds, struct disk_table *disk_table, void *context)
{
    const struct change *change = context;
    struct disk_entry *disk = &disk_table->disks[change->index];

    (void)mds;
    if (disk->id != change->disk.id || disk->slab_count >= change->disk.slab_count)
        return 0;
    disk->slab_count = change->disk.slab_count;
    return 1;
}

/* By as much as every head sees. */
int order_volume_grow(struct order *order)
{
    struct mds *mds = order->mds;
    uint64_t slabs = 0;
    int error = 0;

    for (unsigned i = 0; i < disk_table_of(mds)->disk_count && !error; i++) {
        struct change change = {i, disk_table_of(mds)->disks[i]};
        uint32_t before = change.disk.slab_count;

        if (change.disk.state != DISK_CURRENT)
            continue;
        struct poll_result poll = polls_ask(mds->setup.polls, mds->setup.volume->id, change.disk.id);

        if (poll.asked & ~poll.able)
            return order_refuse(order, -ENODEV, "head %d cannot use disk %u",
                                __builtin_ffs((int)(poll.asked & ~poll.able)), i + 1);
        change.disk.slab_count =
            MAX(before, volume_count_slabs(&mds->setup.volume->geometry, &change.disk, poll.size));
        slabs += change.disk.slab_count - before;
        error = maintenance_edit(mds, grow, &change);
    }
    json_object_set_new(order->answer, "bytes", json_count(slabs * slab_bytes(mds)));
    return error;
}

static int check_copies(struct order *order, uint64_t *copies)
{
    struct disk_table disk_table = *disk_table_of(order->mds);
    int error = order_number(order, "copies", copies);

    if (error || (error = check_no_reshaping(order)))
        return error;
    if (!*copies || *copies > MIN(COPIES_MAX, disk_table_count_disks(&disk_table, true)))
        return order_refuse(order, -EINVAL,
                            "%" PRIu64
                            " copies on %u working disks: a volume has 1 to %d copies, each on its own disk",
                            *copies, disk_table_count_disks(&disk_table, true), COPIES_MAX);
    disk_table.data_copies = (uint8_t)*copies;
    const char *obstacle = mover_obstacle(order->mds, &disk_table, &setting_copies);

    return obstacle ? order_refuse(order, -ENOSPC, "the volume cannot have %" PRIu64 " copies: %s", *copies,
                                   obstacle)
                    : 0;
}

int order_set_copies(struct order *order)
{
    struct job_record record = {.kind = JOB_SET_COPIES,
                                .arguments[COPIES_OLD] = disk_table_of(order->mds)->data_copies};
    int error = check_copies(order, &record.arguments[COPIES_NEW]);

    return error ? error : job_order(order, record, order->mds->setup.volume->name);
}

int rehearse_set_copies(struct order *order)
{
    json_object_set_new(order->answer, "copies", json_integer(disk_table_of(order->mds)->data_copies));
    return check_copies(order, &(uint64_t){0});
}
