#include "mds/admin/volume.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

#include "mds/admin/layout.h"
#include "mds/admin/request.h"
#include "mds/core/format.h"
#include "mds/core/server.h"
#include "mds/core/shares.h"
#include "mds/maintenance/coder.h"
#include "mds/maintenance/damage.h"
#include "mds/maintenance/jobs.h"
#include "mds/maintenance/maintenance.h"
#include "mds/maintenance/mover.h"
#include "mds/maintenance/probation.h"
#include "mds/maintenance/reshape.h"
#include "mds/maintenance/survey.h"
#include "store/chunks.h"
#include "volume/labels.h"

static uint64_t slab_bytes(const struct mds *mds)
{
    return (uint64_t)slab_blocks(&mds->setup.volume->geometry) * BLOCK_BYTES;
}

static json_t *describe_disk(struct mds *mds, const struct disk_entry *disk)
{
    unsigned index = disk_table_index(disk_table_of(mds), disk);
    const char *problem = probation_problem(mds, index);
    bool failed = disk->state == DISK_DROPPED;
    const char *state = disk->draining ? "draining" : "online";

    return json_pack("{s:i, s:s, s:o, s:o, s:o, s:s?}", "number", index + 1, "state",
                     failed ? "failed" : state, "domain", json_text(disk->domain), "bytes",
                     json_count(disk->slab_count * slab_bytes(mds)), "bytes_used",
                     json_count(slabs_used(store_space(mds->store)->slabs.counts, index) * slab_bytes(mds)),
                     "problem", failed && *problem ? problem : NULL);
}

int admin_volume_show(struct admin_request *admin)
{
    struct shortfall shortfall = survey_shortfall(admin->mds);
    const struct disk_table *disk_table = disk_table_of(admin->mds);
    bool whole = disk_table_control_whole(disk_table) && disk_table_joining(disk_table) == CONTROL_COPIES_MAX;
    uint64_t degraded = shortfall.degraded;
    uint64_t lost = shortfall.lost;

    disk_table_for_each (disk, disk_table) {
        admin_list(admin, "disks", describe_disk(admin->mds, disk));
        whole &= !disk->unhealed;
    }

    return json_object_update_new(
        admin->answer,
        json_pack("{s:i, s:o, s:o, s:o, s:o, s:b, s:b}", "copies", disk_table->data_copies, "layout",
                  admin_layout_name(disk_table), "bytes_uncoded", json_count(coder_backlog_bytes(admin->mds)),
                  "chunks_degraded", json_count(degraded), "chunks_lost", json_count(lost), "whole",
                  whole && !degraded && !lost && !shortfall.partial, "counting", shortfall.partial));
}

static int read_disk(struct admin_request *admin, const char *field, unsigned *index)
{
    uint64_t number = 0;
    int error = admin_number(admin, field, &number);

    *index = (unsigned)number - 1;
    if (!error && (!number || number > disk_table_of(admin->mds)->disk_count ||
                   !disk_table_of(admin->mds)->disks[*index].state))
        return admin_refuse(admin, -ENOENT, "the volume has no disk %" PRIu64, number);
    return error;
}

static int read_domain(struct admin_request *admin, char domain[DOMAIN_NAME_MAX + 1])
{
    const char *given = "";
    int error = admin_unpack(admin, "{s?s}", "domain", &given);

    if (!error && strlen(given) > DOMAIN_NAME_MAX)
        return admin_refuse(admin, -EINVAL, "a failure domain's name has at most %d bytes", DOMAIN_NAME_MAX);
    strncpy(domain, given, DOMAIN_NAME_MAX);
    return error;
}

static int check_drain(struct admin_request *admin, unsigned index, bool force)
{
    struct disk_table disk_table = *disk_table_of(admin->mds);
    struct move_goal goal = goal_to_drain(index, force);
    unsigned areas = 0;

    disk_table.disks[index].draining = DRAINING;
    disk_table_for_each (disk, &disk_table)
        areas += disk->draining ? 0 : disk->areas;
    bool too_few_for_data = disk_table_count_disks(&disk_table, true) < disk_table.data_copies;

    if (too_few_for_data || areas < disk_table_metadata_copies(&disk_table))
        return admin_refuse(
            admin, -EINVAL,
            "disk %u cannot be removed: too few disks would be left for %u copies of the %s; add one first",
            index + 1, too_few_for_data ? disk_table.data_copies : disk_table_metadata_copies(&disk_table),
            too_few_for_data ? "data" : "metadata");
    unsigned parity = disk_table_parity(&disk_table);

    if (parity && disk_table_count_disks(&disk_table, false) < disk_table.width + parity)
        return admin_refuse(admin, -EINVAL,
                            "disk %u cannot be removed: the layout %u+%u needs %u disks; replace it, or "
                            "change the layout first",
                            index + 1, disk_table.width, parity, disk_table.width + parity);
    const char *obstacle = move_obstacle(admin->mds, &disk_table, &goal);

    return obstacle ? admin_refuse(admin, -ENOSPC, "disk %u cannot be removed: %s", index + 1, obstacle) : 0;
}

/* Clients wait for lost data until it is given up. So that is never refused: the job waits for room. */
static int start_drain(struct admin_request *admin, const char *field, bool force)
{
    const struct disk_table *disk_table = disk_table_of(admin->mds);
    unsigned index;
    int error = read_disk(admin, field, &index);

    if (error || (error = admin_step(admin, admin_check_no_reshaping)))
        return error;
    struct job_record record = {.kind = JOB_DRAIN, .arguments = {index, disk_table->disks[index].id, force}};
    bool gives_up = force && !disk_table_current(disk_table, index) && survey_shortfall(admin->mds).lost;

    if (!gives_up && (error = check_drain(admin, index, force)))
        return error;
    snprintf(record.subject, sizeof record.subject, "disk %u", index + 1);
    return admin_start_reshaping(admin, &record);
}

static bool forced(const struct admin_request *admin)
{
    return json_is_true(json_object_get(admin->fields, "force"));
}

int admin_disk_remove(struct admin_request *admin)
{
    return start_drain(admin, "disk", forced(admin));
}

struct loss {
    const struct disk_table *disk_table;
    unsigned disk;
    uint64_t blocks; /* times COLUMNS */
};

static void count_loss(void *context, const struct chunk *chunk)
{
    struct loss *loss = context;
    const struct placement *placement = &chunk->record.placement;
    uint32_t others =
        (slab_bit(placement->copies, 0) - 1) & ~placement->stale & ~placement_on_disk(placement, loss->disk);

    for (unsigned column = 0; column < COLUMNS; column++) {
        const struct parity_group *group = chunk->coding ? &chunk->coding->group : NULL;
        bool derivable =
            group && bits_count(group_usable(loss->disk_table, group, column)) >= group->data_count;

        loss->blocks += derivable || others & slabs_of_column(column) ? 0 : chunk->references.used_count;
    }
}

int dry_run_disk_remove(struct admin_request *admin)
{
    unsigned index;
    int error = read_disk(admin, "disk", &index);

    if (error || (error = admin_step(admin, admin_check_no_reshaping)))
        return error;
    struct loss loss = {disk_table_of(admin->mds), index, 0};

    /* What no other disk could give, now or later. */
    if (forced(admin) && !disk_table_current(disk_table_of(admin->mds), index) &&
        (error = maintenance_scan(admin->mds, SET_ROWS, count_loss, &loss, NULL)))
        return error;
    uint64_t lost = loss.blocks * BLOCK_BYTES / COLUMNS;

    json_object_set_new(admin->answer, "bytes_lost", json_count(lost));
    return lost ? 0 : check_drain(admin, index, forced(admin));
}

int admin_rebalance(struct admin_request *admin)
{
    admin->id = job_unfinished(admin->mds, JOB_REBALANCE);
    return admin->id ? 0
                     : admin_start_job(admin, (struct job_record){.kind = JOB_REBALANCE},
                                       admin->mds->setup.volume->name);
}

static int enrol(struct mds *mds, struct disk_table *disk_table, void *context)
{
    const struct disk_entry *added = context;
    unsigned place = 0;

    (void)mds;
    disk_table_for_each (disk, disk_table) {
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
static int put_to_use(struct admin_request *admin)
{
    char reason[REASON_MAX];

    if (!json_object_get(admin->fields, "replaces"))
        return admin_decide(admin, admin_rebalance);
    int error = start_drain(admin, "replaces", false);

    memcpy(reason, admin->reason, sizeof reason);
    return error && *reason ? admin_refuse(admin, error, "the new disk is in the volume, but %s", reason)
                            : error;
}

/* The caller's daemon has labelled the disk, and gives its id. */
int admin_disk_add(struct admin_request *admin)
{
    struct volume *volume = admin->mds->setup.volume;
    struct disk_entry disk = {0};
    uint64_t needed;
    int error = admin_number(admin, "label", &disk.id);

    if (error || (error = read_domain(admin, disk.domain)) ||
        (json_object_get(admin->fields, "replaces") &&
         (error = read_disk(admin, "replaces", &(unsigned){0}))))
        return error;
    struct poll_result poll =
        disk.id ? polls_ask(admin->mds->setup.polls, volume->id, disk.id) : (struct poll_result){.asked = 1};

    if (poll.asked & ~poll.able)
        return admin_refuse(admin, -ENODEV, "head %d does not see the disk; every head needs a path to it",
                            __builtin_ffs((int)(poll.asked & ~poll.able)));
    if (volume_fit_disk(volume, poll.size, &disk, &needed))
        return admin_refuse(admin, -ENOSPC, "the disk is too small: it needs at least %" PRIu64 " MiB",
                            divide_up(needed, MIB));
    error = maintenance_edit(admin->mds, enrol, &disk);

    if (error == -EMLINK)
        return admin_refuse(admin, error, "a volume has at most %d disks", DISK_MAX);
    return error ? error : put_to_use(admin);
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

int admin_disk_set(struct admin_request *admin)
{
    struct change change = {0};
    int error = read_disk(admin, "disk", &change.index);

    return error || (error = read_domain(admin, change.disk.domain))
               ? error
               : maintenance_edit(admin->mds, set_domain, &change);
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
int admin_volume_grow(struct admin_request *admin)
{
    struct mds *mds = admin->mds;
    uint64_t slabs = 0;
    int error = 0;

    for (unsigned i = 0; i < disk_table_of(mds)->disk_count && !error; i++) {
        struct change change = {i, disk_table_of(mds)->disks[i]};
        uint32_t before = change.disk.slab_count;

        if (change.disk.state != DISK_CURRENT)
            continue;
        struct poll_result poll = polls_ask(mds->setup.polls, mds->setup.volume->id, change.disk.id);

        if (poll.asked & ~poll.able)
            return admin_refuse(admin, -ENODEV, "head %d cannot use disk %u",
                                __builtin_ffs((int)(poll.asked & ~poll.able)), i + 1);
        change.disk.slab_count =
            MAX(before, volume_count_slabs(&mds->setup.volume->geometry, &change.disk, poll.size));
        slabs += change.disk.slab_count - before;
        error = maintenance_edit(mds, grow, &change);
    }
    json_object_set_new(admin->answer, "bytes", json_count(slabs * slab_bytes(mds)));
    return error;
}

int admin_scrub(struct admin_request *admin)
{
    admin->id = job_unfinished(admin->mds, JOB_SCRUB);
    if (admin->id)
        return 0;
    return admin_start_job(admin, (struct job_record){.kind = JOB_SCRUB}, admin->mds->setup.volume->name);
}

int admin_damage_list(struct admin_request *admin)
{
    struct damage_record damage;
    struct list_cursor first;
    int error = admin_page_begin(admin, "files", &first);
    /* A page's cursor is the key of the record before it. */
    struct key key = {first.major, KIND_DAMAGE, first.minor};

    for (struct key before = key; !error && (error = damage_next(admin->mds, &key, &damage)) == 0;
         before = key) {
        struct range blocks = damage_still_there(admin->mds, &damage);

        if (range_empty(blocks) || !share_in_use(admin->mds, damage.share))
            continue;
        json_t *entry = json_pack("{s:o, s:o, s:o}", "offset", json_count(blocks.start * BLOCK_BYTES),
                                  "length", json_count((blocks.end - blocks.start) * BLOCK_BYTES), "found",
                                  json_count(damage.found / SECOND));

        if (!admin_page_add(admin, "files", admin_locate(admin, entry, damage.share, damage.inode),
                            (struct list_cursor){before.object, before.offset, 0}))
            break;
    }
    return error == -ENOENT ? 0 : error;
}
