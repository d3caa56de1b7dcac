#include "volume/slabs.h"

#include <string.h>

#include "base/memory.h"
#include "volume/parity.h"

enum { NO_DISK = DISK_MAX };

struct disk_slabs {
    uint32_t used;
    uint32_t free;
    unsigned domain; /* the index of the domain's first disk */
};

struct slabs {
    const struct disk_table *disk_table;
    uint64_t generation;
    unsigned staying_disks;
    unsigned current_disks;
    unsigned current_domains;
    struct disk_slabs disks[DISK_MAX];
};

/* Where some of a column's copies may go. */
struct pool {
    enum disk_state state;
    unsigned copies;
    unsigned on_a_disk;
    unsigned in_a_domain;
    bool in_order;
};

/* The slabs that one column has so far. */
struct column {
    uint32_t slabs[MEMBERS_MAX];
    unsigned count;
    uint32_t placeholder; /* the index that fresh ones get */
};

static void set_used(struct slabs *slabs, unsigned disk, uint32_t used)
{
    uint32_t count = slabs->disk_table->disks[disk].slab_count;

    slabs->disks[disk].used = used;
    slabs->disks[disk].free = count - MIN(count, used);
}

static void follow_disk_table(struct slabs *slabs)
{
    const struct disk_table *disk_table = slabs->disk_table;

    if (slabs->generation == disk_table_generation(disk_table))
        return;
    slabs->generation = disk_table_generation(disk_table);
    slabs->staying_disks = disk_table_count_disks(disk_table, false);
    slabs->current_disks = disk_table_count_disks(disk_table, true);
    slabs->current_domains = disk_table_count_domains(disk_table, true);
    for (unsigned i = 0; i < disk_table->disk_count; i++) {
        struct disk_slabs *disk = &slabs->disks[i];

        for (disk->domain = 0; !disk_table_same_domain(disk_table, disk->domain, i);)
            disk->domain++;
        set_used(slabs, i, disk->used);
    }
}

struct slabs *slabs_new(const struct disk_table *disk_table)
{
    struct slabs *slabs = memory_new(sizeof *slabs);

    slabs->disk_table = disk_table;
    return slabs;
}

struct slabs *slabs_copy(const struct slabs *slabs, const struct disk_table *disk_table)
{
    struct slabs *copy = slabs_new(disk_table);

    memcpy(copy->disks, slabs->disks, sizeof copy->disks);
    return copy;
}

static void count_some(struct slabs *slabs, const struct placement *placement, uint32_t chosen, bool held)
{
    follow_disk_table(slabs);
    for (unsigned i = 0; i < placement->copies * COLUMNS; i++) {
        uint32_t slab = placement->slabs[i / COLUMNS][i % COLUMNS];
        uint32_t used = slabs->disks[slab_disk(slab)].used;

        if (chosen >> i & 1 && slab != NO_SLAB)
            set_used(slabs, slab_disk(slab), held ? used + 1 : used - MIN(used, 1));
    }
}

void slabs_hold(struct slabs *slabs, const struct placement *placement)
{
    count_some(slabs, placement, UINT32_MAX, true);
}

void slabs_release(struct slabs *slabs, const struct placement *placement)
{
    count_some(slabs, placement, UINT32_MAX, false);
}

uint32_t slabs_used(const struct slabs *slabs, unsigned disk)
{
    return slabs->disks[disk].used;
}

void slabs_set_used(struct slabs *slabs, unsigned disk, uint32_t used)
{
    set_used(slabs, disk, used);
}

/* A disk takes one copy of a column, unless the volume has too few disks. A failure domain likewise takes
 * one, unless too few domains have a current disk. */
static struct pool current_pool(struct slabs *slabs, unsigned copies)
{
    follow_disk_table(slabs);
    unsigned on_a_disk = (unsigned)divide_up(copies, MAX(slabs->staying_disks, 1));
    unsigned fitting = MIN(copies, slabs->current_disks * on_a_disk);

    return (struct pool){DISK_CURRENT, fitting, on_a_disk,
                         (unsigned)divide_up(fitting, MAX(slabs->current_domains, 1)),
                         slabs->disk_table->width == CONCATENATED && copies == 1};
}

static struct pool dropped_pool(struct pool current, unsigned copies)
{
    return (struct pool){DISK_DROPPED, copies - current.copies, current.on_a_disk, copies, false};
}

static bool in_pool(const struct slabs *slabs, struct pool pool, unsigned disk)
{
    return slabs->disk_table->disks[disk].state == pool.state && !slabs->disk_table->disks[disk].draining;
}

/* For each domain, how many slabs it could give to so many columns, were it not for its own limit. */
static void measure_domains(const struct slabs *slabs, struct pool pool, uint64_t columns,
                            uint64_t room[DISK_MAX])
{
    memset(room, 0, slabs->disk_table->disk_count * sizeof *room);
    for (unsigned i = 0; i < slabs->disk_table->disk_count; i++) {
        if (in_pool(slabs, pool, i))
            room[slabs->disks[i].domain] += MIN(slabs->disks[i].free, columns * pool.on_a_disk);
    }
}

static bool columns_fit(const struct slabs *slabs, struct pool pool, uint64_t columns)
{
    uint64_t room[DISK_MAX];
    uint64_t usable = 0;

    measure_domains(slabs, pool, columns, room);
    for (unsigned i = 0; i < slabs->disk_table->disk_count; i++)
        usable += MIN(room[i], columns * pool.in_a_domain);
    return usable >= columns * pool.copies;
}

static uint64_t room_in(const struct slabs *slabs, struct pool current, struct pool dropped)
{
    uint64_t columns = 0;

    for (uint64_t step = (uint64_t)DISK_MAX << SLAB_BITS; step && current.copies; step /= 2) {
        if (columns_fit(slabs, current, columns + step) &&
            (!dropped.copies || columns_fit(slabs, dropped, columns + step)))
            columns += step;
    }
    return columns / COLUMNS;
}

uint64_t slabs_room(struct slabs *slabs, unsigned copies)
{
    struct pool current = current_pool(slabs, copies);

    return room_in(slabs, current, dropped_pool(current, copies));
}

static bool admits(const struct slabs *slabs, struct pool pool, const struct column *column, unsigned disk)
{
    unsigned on_disk = 0;
    unsigned in_domain = 0;

    for (unsigned i = 0; i < column->count; i++) {
        unsigned other = slab_disk(column->slabs[i]);

        if (other == disk)
            on_disk++;
        if (slabs->disks[other].domain == slabs->disks[disk].domain)
            in_domain++;
    }
    return in_pool(slabs, pool, disk) && on_disk < pool.on_a_disk && in_domain < pool.in_a_domain;
}

/* The roomiest disk of the roomiest domain. */
static unsigned best_disk(const struct slabs *slabs, struct pool pool, const struct column *column)
{
    uint64_t room[DISK_MAX];
    unsigned best = NO_DISK;

    measure_domains(slabs, pool, UINT32_MAX, room);
    for (unsigned i = 0; i < slabs->disk_table->disk_count && !(pool.in_order && best != NO_DISK); i++) {
        const struct disk_slabs *disk = &slabs->disks[i];

        if (!disk->free || !admits(slabs, pool, column, i))
            continue;
        if (best == NO_DISK || room[disk->domain] > room[slabs->disks[best].domain] ||
            (room[disk->domain] == room[slabs->disks[best].domain] && disk->free > slabs->disks[best].free))
            best = i;
    }
    return best;
}

/* Adds slabs to a column, and holds them, until it has so many or there is no room. */
static void take_slabs(struct slabs *slabs, struct pool pool, struct column *column, unsigned count)
{
    for (unsigned best; column->count < count && (best = best_disk(slabs, pool, column)) != NO_DISK;) {
        column->slabs[column->count++] = best << SLAB_BITS | column->placeholder;
        set_used(slabs, best, slabs->disks[best].used + 1);
    }
}

/* Rotated, so that reading the first copy of each column uses all of a mirror's disks. */
static unsigned row_of(const struct placement *placement, unsigned index, unsigned column)
{
    return (index + column) % placement->copies;
}

bool slabs_choose(struct slabs *slabs, struct placement *placement)
{
    struct pool current = current_pool(slabs, placement->copies);
    bool complete = current.copies;

    for (unsigned column = 0; column < COLUMNS; column++) {
        struct column taken = {0};

        take_slabs(slabs, current, &taken, current.copies);
        if (taken.count == current.copies)
            take_slabs(slabs, dropped_pool(current, placement->copies), &taken, placement->copies);
        complete &= taken.count == placement->copies;
        for (unsigned i = 0; i < placement->copies; i++)
            placement->slabs[row_of(placement, i, column)][column] =
                i < taken.count ? taken.slabs[i] : NO_SLAB;
    }
    slabs_release(slabs, placement);
    placement->stale = placement_dropped(slabs->disk_table, placement);
    return complete;
}

static bool column_has(const struct column *column, uint32_t slab)
{
    for (unsigned i = 0; i < column->count; i++) {
        if (column->slabs[i] == slab)
            return true;
    }
    return false;
}

/* For rebalancing: removes the column's slab on the fullest disk, if another disk has clearly more room. The
 * margin keeps slabs from moving back. */
static void shed_fullest(const struct slabs *slabs, struct pool pool, struct column *column)
{
    struct column rest = {.placeholder = column->placeholder};
    unsigned fullest = 0;

    for (unsigned i = 1; i < column->count; i++) {
        if (slabs->disks[slab_disk(column->slabs[i])].free <
            slabs->disks[slab_disk(column->slabs[fullest])].free)
            fullest = i;
    }
    for (unsigned i = 0; i < column->count; i++) {
        if (i != fullest)
            rest.slabs[rest.count++] = column->slabs[i];
    }
    unsigned other = best_disk(slabs, pool, &rest);
    if (other != NO_DISK &&
        slabs->disks[other].free > slabs->disks[slab_disk(column->slabs[fullest])].free + 2 * COLUMNS)
        *column = rest;
}

/* Adds the column's present slabs, the best first: with a pool only those that it admits, and else any. */
static void keep_slabs(const struct slabs *slabs, const struct pool *pool, const struct placement *placement,
                       unsigned index, unsigned count, struct column *column)
{
    const uint32_t classes[] = {placement_usable(slabs->disk_table, placement),
                                ~placement_dropped(slabs->disk_table, placement), UINT32_MAX};

    for (unsigned i = 0; i < COUNT_OF(classes) * placement->copies && column->count < count; i++) {
        unsigned row = row_of(placement, i % placement->copies, index);
        uint32_t slab = placement->slabs[row][index];

        if (classes[i / placement->copies] & slab_bit(row, index) && !column_has(column, slab) &&
            (!pool || admits(slabs, *pool, column, slab_disk(slab))))
            column->slabs[column->count++] = slab;
    }
}

/* An index that none of the column's slabs has, so that a fresh slab is not taken for one of them. */
static uint32_t unused_index(const struct placement *placement, unsigned column)
{
    uint32_t taken = 0;

    for (unsigned copy = 0; copy < placement->copies; copy++)
        taken |= 1U << MIN(slab_index(placement->slabs[copy][column]), COPIES_MAX + 1);
    return (uint32_t)__builtin_ctz(~taken);
}

/* False if the column cannot have so many copies. */
static bool improve_column(struct slabs *slabs, const struct placement *old, unsigned index, bool balance,
                           struct move *move)
{
    struct placement *placement = &move->placement;
    struct pool pool = current_pool(slabs, placement->copies);
    struct column column = {.placeholder = unused_index(old, index)};

    keep_slabs(slabs, &pool, old, index, pool.copies, &column);
    if (balance && column.count == placement->copies && !pool.in_order)
        shed_fullest(slabs, pool, &column);
    take_slabs(slabs, pool, &column, pool.copies);
    move->settled &= column.count == placement->copies;
    keep_slabs(slabs, NULL, old, index, placement->copies, &column);
    for (unsigned i = 0; i < placement->copies; i++) {
        unsigned row = row_of(placement, i, index);
        uint32_t slab = placement->slabs[row][index] = i < column.count ? column.slabs[i] : NO_SLAB;
        unsigned was = 0;

        while (was < old->copies && old->slabs[was][index] != slab)
            was++;
        if (was == old->copies) {
            move->fresh |= slab_bit(row, index);
        } else if (old->stale & slab_bit(was, index)) {
            if (disk_table_current(slabs->disk_table, slab_disk(slab)))
                move->fill |= slab_bit(row, index);
            else
                placement->stale |= slab_bit(row, index);
        }
    }
    return column.count == placement->copies;
}

bool slabs_improve(struct slabs *slabs, const struct placement *placement, unsigned copies, bool balance,
                   struct move *move)
{
    bool complete = true;

    *move = (struct move){
        .placement = {.chunk = placement->chunk, .version = placement->version + 1, .copies = copies},
        .settled = true};
    for (unsigned column = 0; column < COLUMNS; column++)
        complete &= improve_column(slabs, placement, column, balance, move);
    count_some(slabs, &move->placement, move->fresh, false);
    move->fill |= move->fresh;
    if (complete)
        return move->fill || copies != placement->copies;
    complete = slabs_improve(slabs, placement, copies - 1, false, move);
    move->settled = false;
    return complete;
}

/* ---- Parity groups ---- */

/* A disk takes one member's slab of a column. A failure domain takes as few as its fellows allow. */
static struct pool group_pool(struct slabs *slabs, unsigned size)
{
    struct pool pool = {DISK_CURRENT, size, 1, 0, false};
    unsigned in_domain[DISK_MAX] = {0};

    follow_disk_table(slabs);
    for (unsigned i = 0; i < slabs->disk_table->disk_count; i++)
        in_domain[slabs->disks[i].domain] += in_pool(slabs, pool, i) ? 1 : 0;
    for (unsigned places = 0; places < MIN(size, slabs->current_disks);) {
        pool.in_a_domain++;
        for (unsigned i = 0; i < slabs->disk_table->disk_count; i++)
            places += in_domain[i] >= pool.in_a_domain ? 1 : 0;
    }
    return pool;
}

uint64_t slabs_group_room(struct slabs *slabs, unsigned size)
{
    return room_in(slabs, group_pool(slabs, size), (struct pool){0});
}

static bool has_disk(const uint32_t *slabs, unsigned count, unsigned disk)
{
    for (unsigned i = 0; i < count; i++) {
        if (slab_disk(slabs[i]) == disk)
            return true;
    }
    return false;
}

/* The copy that a member keeps, or NO_SLAB: on a disk that its earlier columns are not on, so that reading it
 * uses many, and then on the roomiest. */
static uint32_t best_copy(const struct slabs *slabs, struct pool pool, const struct column *column,
                          const struct placement *placement, const struct group_member *member,
                          unsigned index)
{
    uint32_t best = NO_SLAB;
    uint64_t best_score = 0;

    for (unsigned copy = 0; copy < placement->copies; copy++) {
        uint32_t slab = placement->slabs[copy][index];
        uint64_t score = (uint64_t)!has_disk(member->slabs, index, slab_disk(slab)) << 32 |
                         (slabs->disks[slab_disk(slab)].free + 1);

        if (admits(slabs, pool, column, slab_disk(slab)) && score > best_score) {
            best = slab;
            best_score = score;
        }
    }
    return best;
}

/* DISKS4: where too few members are left to give the others, those on dropped disks stay, unless they are
 * given up. */
static bool is_awaited(const struct slabs *slabs, const struct parity_group *group, unsigned index,
                       uint32_t slab)
{
    const struct disk_entry *disk = &slabs->disk_table->disks[slab_disk(slab)];

    return disk->state == DISK_DROPPED && disk->draining != DRAINING_LOST &&
           bits_count(group_usable(slabs->disk_table, group, index)) < group->data_count;
}

static bool is_leaving(const struct slabs *slabs, uint32_t slab)
{
    return slab != NO_SLAB && slabs->disk_table->disks[slab_disk(slab)].draining;
}

/* Holds the slabs that it takes. Those on disks that are leaving get the first. A member for which there is
 * no room keeps what it has. */
static void place_column(struct slabs *slabs, const struct placement *present, unsigned index, bool balance,
                         struct group_move *move)
{
    const struct parity_group before = move->group;
    struct pool pool = group_pool(slabs, group_size(&before));
    struct column column = {0};
    uint32_t kept[MEMBERS_MAX];
    uint32_t homeless[2] = {0};

    for (unsigned i = 0; i < group_size(&before); i++) {
        kept[i] = best_copy(slabs, pool, &column, &present[i], &before.members[i], index);
        if (kept[i] != NO_SLAB)
            column.slabs[column.count++] = kept[i];
    }
    if (balance && column.count == pool.copies)
        shed_fullest(slabs, pool, &column);
    for (unsigned i = 0; i < group_size(&before); i++) {
        if (column_has(&column, kept[i]))
            move->group.members[i].slabs[index] = kept[i];
        else
            homeless[is_leaving(slabs, before.members[i].slabs[index]) ? 0 : 1] |= 1U << i;
    }
    for (size_t turn = 0; turn < COUNT_OF(homeless); turn++) {
        bits_for_each (member, homeless[turn]) {
            uint32_t *slab = &move->group.members[member].slabs[index];
            unsigned count = column.count;

            if (*slab == NO_SLAB || !is_awaited(slabs, &before, index, *slab))
                take_slabs(slabs, pool, &column, count + 1);
            move->settled &= column.count > count;
            if (column.count > count) {
                *slab = column.slabs[count];
                move->fresh[member] |= slab_bit(0, index);
            }
        }
    }
}

static void place_group(struct slabs *slabs, const struct placement *present, bool balance,
                        struct group_move *move)
{
    move->settled = true;
    memset(move->fresh, 0, sizeof move->fresh);
    for (unsigned column = 0; column < COLUMNS; column++)
        place_column(slabs, present, column, balance, move);
    for (unsigned i = 0; i < group_size(&move->group); i++) {
        struct placement placement = group_placement(&move->group, i);

        count_some(slabs, &placement, move->fresh[i], false);
    }
}

bool slabs_form_group(struct slabs *slabs, const struct placement *chunks, unsigned data_count,
                      unsigned parity_count, struct group_move *move)
{
    struct placement present[MEMBERS_MAX] = {0};

    memcpy(present, chunks, data_count * sizeof *chunks);
    move->group =
        (struct parity_group){.data_count = (uint16_t)data_count, .parity_count = (uint16_t)parity_count};
    for (unsigned i = 0; i < group_size(&move->group); i++)
        move->group.members[i] =
            (struct group_member){present[i].chunk, {NO_SLAB, NO_SLAB, NO_SLAB, NO_SLAB}};
    place_group(slabs, present, false, move);
    return move->settled;
}

bool slabs_improve_group(struct slabs *slabs, const struct parity_group *group, bool balance,
                         struct group_move *move)
{
    struct placement present[MEMBERS_MAX] = {0};
    uint32_t fresh = 0;

    for (unsigned i = 0; i < group_size(group); i++)
        present[i] = group_placement(group, i);
    move->group = *group;
    place_group(slabs, present, balance, move);
    for (unsigned i = 0; i < group_size(group); i++)
        fresh |= move->fresh[i];
    return fresh;
}
