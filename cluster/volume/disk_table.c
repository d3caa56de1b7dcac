#include "volume/disk_table.h"

#include <string.h>

static size_t disk_table_size(const struct disk_table *table)
{
    return offsetof(struct disk_table, disks) + table->disk_count * sizeof *table->disks;
}

void disk_table_advance(struct disk_table *table)
{
    table->header.kind = BLOCK_DISK_TABLE;
    table->header.address++;
    table->header.size = (uint32_t)disk_table_size(table);
    block_header_finish(&table->header);
}

bool disk_table_valid(const struct disk_table *table, size_t available, uint64_t filesystem)
{
    if (available < offsetof(struct disk_table, disks) ||
        !block_header_valid(&table->header, available, BLOCK_DISK_TABLE, filesystem) ||
        table->disk_count > DISK_MAX || table->header.size != disk_table_size(table) || !table->data_copies ||
        table->data_copies > COPIES_MAX || table->width > GROUP_DATA_MAX)
        return false;
    disk_table_for_each (disk, table) {
        if (disk->state > DISK_DROPPED || disk->slab_count >= 1U << SLAB_BITS ||
            disk->domain[DOMAIN_NAME_MAX] || disk->slabs_offset % BLOCK_BYTES ||
            disk->slabs_offset > INT64_MAX)
            return false;
    }
    for (const struct control_copy *copy = table->control; copy < table->control + CONTROL_COPIES_MAX;
         copy++) {
        if (copy->state &&
            (!disk_table_current(table, copy->disk) || copy->area >= table->disks[copy->disk].areas))
            return false;
    }
    return true;
}

uint64_t disk_table_layout(const struct disk_table *table)
{
    struct disk_table layout = {.data_copies = table->data_copies,
                                .width = disk_table_parity(table) ? table->width : STRIPED};

    disk_table_for_each (disk, table) {
        struct disk_entry *entry = &layout.disks[disk_table_index(table, disk)];

        entry->id = disk->id;
        entry->state = disk->state;
        entry->draining = disk->draining;
        memcpy(entry->domain, disk->domain, sizeof entry->domain);
    }
    return checksum(&layout, offsetof(struct disk_table, disks) + table->disk_count * sizeof *table->disks) |
           1;
}

bool disk_table_same_domain(const struct disk_table *table, unsigned a, unsigned b)
{
    return a == b || (*table->disks[a].domain && strcmp(table->disks[a].domain, table->disks[b].domain) == 0);
}

static bool is_staying(const struct disk_entry *disk)
{
    return !disk->draining;
}

static bool is_usable(const struct disk_entry *disk)
{
    return !disk->draining && disk->state == DISK_CURRENT;
}

static bool is_unhealed(const struct disk_entry *disk)
{
    return disk->unhealed;
}

static unsigned count(const struct disk_table *table, bool (*chosen)(const struct disk_entry *disk),
                      bool by_domain)
{
    unsigned total = 0;

    disk_table_for_each (disk, table) {
        bool first = chosen(disk);

        for (unsigned earlier = 0; first && by_domain && earlier < disk_table_index(table, disk); earlier++)
            first = !table->disks[earlier].state || !chosen(&table->disks[earlier]) ||
                    !disk_table_same_domain(table, earlier, disk_table_index(table, disk));
        if (first)
            total++;
    }
    return total;
}

unsigned disk_table_count_disks(const struct disk_table *table, bool current)
{
    return count(table, current ? is_usable : is_staying, false);
}

unsigned disk_table_count_domains(const struct disk_table *table, bool current)
{
    return count(table, current ? is_usable : is_staying, true);
}

void disk_table_drop(struct disk_table *table, unsigned disk, uint32_t suspects)
{
    table->disks[disk].state = DISK_DROPPED;
    table->disks[disk].unhealed = true;
    table->disks[disk].suspects = suspects;
    for (unsigned i = 0; i < CONTROL_COPIES_MAX; i++) {
        if (table->control[i].disk == disk)
            table->control[i] = (struct control_copy){0};
    }
}

static unsigned whole_copies(const struct disk_table *table)
{
    unsigned total = 0;

    for (unsigned i = 0; i < CONTROL_COPIES_MAX; i++) {
        if (table->control[i].state == COPY_WHOLE)
            total++;
    }
    return total;
}

bool disk_table_viable(const struct disk_table *table)
{
    return whole_copies(table) && count(table, is_unhealed, table->assured_by_domain) < table->assured_copies;
}

void disk_table_heal(struct disk_table *table)
{
    for (unsigned i = 0; i < table->disk_count; i++)
        table->disks[i].unhealed = false;
    table->assured_copies =
        (uint8_t)MIN(disk_table_metadata_copies(table), disk_table_count_disks(table, true));
    table->assured_by_domain = disk_table_count_domains(table, true) >= table->assured_copies;
}

/* How bad a place is for a copy, beside the others: 0 is a disk and a domain of its own. */
static unsigned placement_penalty(const struct disk_table *table, struct control_copy place, unsigned except)
{
    enum { SAME_DOMAIN = 1, SAME_DISK, LEAVING, TAKEN };
    unsigned worst = table->disks[place.disk].draining ? LEAVING : 0;

    for (unsigned i = 0; i < CONTROL_COPIES_MAX; i++) {
        struct control_copy other = table->control[i];

        if (i == except || !other.state || !disk_table_same_domain(table, other.disk, place.disk))
            continue;
        if (other.disk != place.disk)
            worst = MAX(worst, SAME_DOMAIN);
        else if (other.area != place.area)
            worst = MAX(worst, SAME_DISK);
        else
            worst = TAKEN;
    }
    return worst;
}

bool disk_table_holds_control(const struct disk_table *table, struct control_copy place)
{
    for (const struct control_copy *copy = table->control; copy < table->control + CONTROL_COPIES_MAX;
         copy++) {
        if (copy->state && copy->disk == place.disk && copy->area == place.area)
            return true;
    }
    return false;
}

/* The best free place, beside all copies but one. Its state is COPY_NONE if there is none. */
static struct control_copy best_place(const struct disk_table *table, unsigned except)
{
    struct control_copy best = {0};

    disk_table_for_each (disk, table) {
        for (uint8_t area = 0; is_usable(disk) && area < disk->areas; area++) {
            struct control_copy place = {(uint16_t)disk_table_index(table, disk), area, COPY_JOINING};

            if (!disk_table_holds_control(table, place) &&
                (!best.state ||
                 placement_penalty(table, place, except) < placement_penalty(table, best, except)))
                best = place;
        }
    }
    return best;
}

unsigned disk_table_improve_control(struct disk_table *table)
{
    unsigned worst = CONTROL_COPIES_MAX;
    unsigned vacant = CONTROL_COPIES_MAX;

    for (unsigned i = CONTROL_COPIES_MAX; i--;) {
        if (!table->control[i].state)
            vacant = i;
        else if (worst == CONTROL_COPIES_MAX || placement_penalty(table, table->control[i], i) >
                                                    placement_penalty(table, table->control[worst], worst))
            worst = i;
    }
    bool short_of_copies = whole_copies(table) < disk_table_metadata_copies(table);
    struct control_copy place = best_place(table, short_of_copies ? CONTROL_COPIES_MAX : worst);
    bool has_better =
        place.state && (short_of_copies || placement_penalty(table, place, worst) <
                                               placement_penalty(table, table->control[worst], worst));
    bool stranded =
        !place.state && whole_copies(table) > 1 && table->disks[table->control[worst].disk].draining;

    /* Of four copies, one must go before its replacement has a place in the table. */
    if (whole_copies(table) > disk_table_metadata_copies(table) || stranded ||
        (has_better && whole_copies(table) == CONTROL_COPIES_MAX)) {
        table->control[worst] = (struct control_copy){0};
        return worst;
    }
    if (!has_better || vacant == CONTROL_COPIES_MAX)
        return CONTROL_COPIES_MAX;
    table->control[vacant] = place;
    return vacant;
}

bool disk_table_control_whole(const struct disk_table *table)
{
    struct disk_table improved = *table;

    return disk_table_improve_control(&improved) == CONTROL_COPIES_MAX;
}

unsigned disk_table_joining(const struct disk_table *table)
{
    unsigned place = 0;

    while (place < CONTROL_COPIES_MAX && table->control[place].state != COPY_JOINING)
        place++;
    return place;
}

bool disk_table_at_rest(const struct disk_table *table)
{
    disk_table_for_each (disk, table) {
        if (disk->state == DISK_DROPPED)
            return false;
    }
    return disk_table_joining(table) == CONTROL_COPIES_MAX && disk_table_control_whole(table);
}

void disk_table_lower_assurance(struct disk_table *table)
{
    table->assured_copies = (uint8_t)MIN(
        table->assured_copies, MIN(disk_table_metadata_copies(table), disk_table_count_disks(table, false)));
    table->assured_by_domain &= disk_table_count_domains(table, false) >= table->assured_copies;
}

bool placement_valid(const struct disk_table *table, const struct placement *placement, bool partial)
{
    if (!placement->chunk || placement->copies > COPIES_MAX || (!placement->copies && !partial))
        return false;
    for (unsigned i = 0; i < placement->copies * COLUMNS; i++) {
        uint32_t slab = placement->slabs[i / COLUMNS][i % COLUMNS];

        if (!(partial && slab == NO_SLAB) && (slab_disk(slab) >= table->disk_count ||
                                              slab_index(slab) >= table->disks[slab_disk(slab)].slab_count))
            return false;
    }
    return true;
}

uint32_t placement_dropped(const struct disk_table *table, const struct placement *placement)
{
    uint32_t slabs = 0;

    for (unsigned i = 0; i < placement->copies * COLUMNS; i++) {
        if (!disk_table_current(table, slab_disk(placement->slabs[i / COLUMNS][i % COLUMNS])))
            slabs |= 1U << i;
    }
    return slabs;
}

uint32_t placement_usable(const struct disk_table *table, const struct placement *placement)
{
    return (slab_bit(placement->copies, 0) - 1) & ~placement->stale & ~placement_dropped(table, placement);
}

uint32_t placement_awaited(const struct disk_table *table, const struct placement *placement, unsigned column)
{
    uint32_t usable = placement_usable(table, placement);
    uint32_t awaited = 0;

    for (unsigned copy = 0; copy < placement->copies; copy++) {
        uint32_t bit = slab_bit(copy, column);

        if (usable & bit)
            return 0;
        if (!(placement->stale & bit) &&
            table->disks[slab_disk(placement->slabs[copy][column])].draining != DRAINING_LOST)
            awaited |= bit;
    }
    return awaited;
}

unsigned placement_fewest(uint32_t slabs)
{
    unsigned fewest = COPIES_MAX;

    for (unsigned column = 0; column < COLUMNS; column++) {
        unsigned copies = 0;

        for (unsigned copy = 0; copy < COPIES_MAX; copy++) {
            if (slabs & slab_bit(copy, column))
                copies++;
        }
        fewest = MIN(fewest, copies);
    }
    return fewest;
}

uint32_t placement_on_disk(const struct placement *placement, unsigned disk)
{
    uint32_t slabs = 0;

    for (unsigned i = 0; i < placement->copies * COLUMNS; i++) {
        uint32_t slab = placement->slabs[i / COLUMNS][i % COLUMNS];

        if (slab != NO_SLAB && slab_disk(slab) == disk)
            slabs |= 1U << i;
    }
    return slabs;
}

uint32_t placement_left(const struct placement *placement, const struct placement *next)
{
    uint32_t left = 0;

    for (unsigned i = 0; i < placement->copies * COLUMNS; i++) {
        bool kept = false;

        for (unsigned copy = 0; copy < next->copies; copy++)
            kept |= next->slabs[copy][i % COLUMNS] == placement->slabs[i / COLUMNS][i % COLUMNS];
        if (!kept)
            left |= 1U << i;
    }
    return left;
}

struct placement placement_part(struct placement placement, uint32_t slabs)
{
    placement.stale = 0;
    for (unsigned i = 0; i < COPIES_MAX * COLUMNS; i++) {
        if (!(slabs >> i & 1))
            placement.slabs[i / COLUMNS][i % COLUMNS] = NO_SLAB;
    }
    return placement;
}
