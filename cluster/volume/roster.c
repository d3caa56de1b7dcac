#include "volume/roster.h"

#include <string.h>

static size_t roster_size(const struct roster *roster)
{
    return offsetof(struct roster, disks) + roster->disk_count * sizeof *roster->disks;
}

void roster_advance(struct roster *roster)
{
    roster->stamp.kind = STAMP_ROSTER;
    roster->stamp.address++;
    roster->stamp.size = (uint32_t)roster_size(roster);
    stamp_finish(&roster->stamp);
}

bool roster_valid(const struct roster *roster, size_t available, uint64_t filesystem)
{
    if (available < offsetof(struct roster, disks) ||
        !stamp_valid(&roster->stamp, available, STAMP_ROSTER, filesystem) || roster->disk_count > DISK_MAX ||
        roster->stamp.size != roster_size(roster) || !roster->data_copies || roster->data_copies > COPIES_MAX)
        return false;
    roster_for_each (disk, roster) {
        if (disk->state > DISK_DROPPED || disk->slab_count >= 1U << SLAB_BITS ||
            disk->domain[DOMAIN_NAME_MAX] || disk->slabs_offset % BLOCK_BYTES ||
            disk->slabs_offset > INT64_MAX)
            return false;
    }
    for (const struct control_copy *copy = roster->control; copy < roster->control + CONTROL_COPIES_MAX;
         copy++) {
        if (copy->state &&
            (!roster_current(roster, copy->disk) || copy->area >= roster->disks[copy->disk].areas))
            return false;
    }
    return true;
}

bool roster_same_domain(const struct roster *roster, unsigned a, unsigned b)
{
    return a == b ||
           (*roster->disks[a].domain && strcmp(roster->disks[a].domain, roster->disks[b].domain) == 0);
}

static bool is_staying(const struct roster_disk *disk)
{
    return !disk->draining;
}

static bool is_usable(const struct roster_disk *disk)
{
    return !disk->draining && disk->state == DISK_CURRENT;
}

static bool is_unhealed(const struct roster_disk *disk)
{
    return disk->unhealed;
}

static unsigned count(const struct roster *roster, bool (*chosen)(const struct roster_disk *disk),
                      bool by_domain)
{
    unsigned total = 0;

    roster_for_each (disk, roster) {
        bool first = chosen(disk);

        for (unsigned earlier = 0; first && by_domain && earlier < roster_index(roster, disk); earlier++)
            first = !roster->disks[earlier].state || !chosen(&roster->disks[earlier]) ||
                    !roster_same_domain(roster, earlier, roster_index(roster, disk));
        total += first;
    }
    return total;
}

unsigned roster_count_disks(const struct roster *roster, bool current)
{
    return count(roster, current ? is_usable : is_staying, false);
}

unsigned roster_count_domains(const struct roster *roster, bool current)
{
    return count(roster, current ? is_usable : is_staying, true);
}

void roster_drop(struct roster *roster, unsigned disk, uint32_t suspects)
{
    roster->disks[disk].state = DISK_DROPPED;
    roster->disks[disk].unhealed = true;
    roster->disks[disk].suspects = suspects;
    for (unsigned i = 0; i < CONTROL_COPIES_MAX; i++) {
        if (roster->control[i].disk == disk)
            roster->control[i] = (struct control_copy){0};
    }
}

static unsigned whole_copies(const struct roster *roster)
{
    unsigned total = 0;

    for (unsigned i = 0; i < CONTROL_COPIES_MAX; i++)
        total += roster->control[i].state == COPY_WHOLE;
    return total;
}

bool roster_viable(const struct roster *roster)
{
    return whole_copies(roster) &&
           count(roster, is_unhealed, roster->assured_by_domain) < roster->assured_copies;
}

void roster_heal(struct roster *roster)
{
    for (unsigned i = 0; i < roster->disk_count; i++)
        roster->disks[i].unhealed = false;
    roster->assured_copies = (uint8_t)MIN(roster_metadata_copies(roster), roster_count_disks(roster, true));
    roster->assured_by_domain = roster_count_domains(roster, true) >= roster->assured_copies;
}

/* How bad a place is for a copy, beside the others: 0 is a disk and a domain of its own. */
static unsigned drawback(const struct roster *roster, struct control_copy place, unsigned except)
{
    enum { SAME_DOMAIN = 1, SAME_DISK, LEAVING, TAKEN };
    unsigned worst = roster->disks[place.disk].draining ? LEAVING : 0;

    for (unsigned i = 0; i < CONTROL_COPIES_MAX; i++) {
        struct control_copy other = roster->control[i];

        if (i == except || !other.state || !roster_same_domain(roster, other.disk, place.disk))
            continue;
        worst = MAX(worst, other.disk != place.disk   ? SAME_DOMAIN
                           : other.area != place.area ? SAME_DISK
                                                      : TAKEN);
    }
    return worst;
}

/* The best free place, beside all copies but one. Its state is COPY_NONE if there is none. */
static struct control_copy best_place(const struct roster *roster, unsigned except)
{
    struct control_copy best = {0};

    roster_for_each (disk, roster) {
        for (uint8_t area = 0; is_usable(disk) && area < disk->areas; area++) {
            struct control_copy place = {(uint16_t)roster_index(roster, disk), area, COPY_JOINING};
            bool taken = false;

            for (unsigned i = 0; i < CONTROL_COPIES_MAX; i++)
                taken |= roster->control[i].state && roster->control[i].disk == place.disk &&
                         roster->control[i].area == area;
            if (!taken && (!best.state || drawback(roster, place, except) < drawback(roster, best, except)))
                best = place;
        }
    }
    return best;
}

unsigned roster_improve_control(struct roster *roster)
{
    unsigned worst = CONTROL_COPIES_MAX;
    unsigned vacant = CONTROL_COPIES_MAX;

    for (unsigned i = CONTROL_COPIES_MAX; i--;) {
        if (!roster->control[i].state)
            vacant = i;
        else if (worst == CONTROL_COPIES_MAX ||
                 drawback(roster, roster->control[i], i) > drawback(roster, roster->control[worst], worst))
            worst = i;
    }
    bool short_of_copies = whole_copies(roster) < roster_metadata_copies(roster);
    struct control_copy place = best_place(roster, short_of_copies ? CONTROL_COPIES_MAX : worst);
    if (whole_copies(roster) > roster_metadata_copies(roster) ||
        (!place.state && whole_copies(roster) > 1 && roster->disks[roster->control[worst].disk].draining)) {
        roster->control[worst] = (struct control_copy){0};
        return worst;
    }
    if (!place.state || vacant == CONTROL_COPIES_MAX ||
        (!short_of_copies &&
         drawback(roster, place, worst) >= drawback(roster, roster->control[worst], worst)))
        return CONTROL_COPIES_MAX;
    roster->control[vacant] = place;
    return vacant;
}

bool roster_control_whole(const struct roster *roster)
{
    struct roster improved = *roster;

    return roster_improve_control(&improved) == CONTROL_COPIES_MAX;
}

unsigned roster_joining(const struct roster *roster)
{
    unsigned place = 0;

    while (place < CONTROL_COPIES_MAX && roster->control[place].state != COPY_JOINING)
        place++;
    return place;
}

bool roster_at_rest(const struct roster *roster)
{
    roster_for_each (disk, roster) {
        if (disk->state == DISK_DROPPED)
            return false;
    }
    return roster_joining(roster) == CONTROL_COPIES_MAX && roster_control_whole(roster);
}

void roster_lower_assurance(struct roster *roster)
{
    roster->assured_copies = (uint8_t)MIN(
        roster->assured_copies, MIN(roster_metadata_copies(roster), roster_count_disks(roster, false)));
    roster->assured_by_domain &= roster_count_domains(roster, false) >= roster->assured_copies;
}

bool placement_valid(const struct roster *roster, const struct placement *placement, bool partial)
{
    if (!placement->chunk || placement->copies > COPIES_MAX || (!placement->copies && !partial))
        return false;
    for (unsigned i = 0; i < placement->copies * COLUMNS; i++) {
        uint32_t slab = placement->slabs[i / COLUMNS][i % COLUMNS];

        if (!(partial && slab == NO_SLAB) && (slab_disk(slab) >= roster->disk_count ||
                                              slab_index(slab) >= roster->disks[slab_disk(slab)].slab_count))
            return false;
    }
    return true;
}

uint32_t placement_dropped(const struct roster *roster, const struct placement *placement)
{
    uint32_t slabs = 0;

    for (unsigned i = 0; i < placement->copies * COLUMNS; i++)
        slabs |= (uint32_t)!roster_current(roster, slab_disk(placement->slabs[i / COLUMNS][i % COLUMNS]))
                 << i;
    return slabs;
}

uint32_t placement_usable(const struct roster *roster, const struct placement *placement)
{
    return (slab_bit(placement->copies, 0) - 1) & ~placement->stale & ~placement_dropped(roster, placement);
}

uint32_t placement_awaited(const struct roster *roster, const struct placement *placement, unsigned column)
{
    uint32_t usable = placement_usable(roster, placement);
    uint32_t awaited = 0;

    for (unsigned copy = 0; copy < placement->copies; copy++) {
        uint32_t bit = slab_bit(copy, column);

        if (usable & bit)
            return 0;
        if (!(placement->stale & bit) &&
            roster->disks[slab_disk(placement->slabs[copy][column])].draining != DRAINING_LOST)
            awaited |= bit;
    }
    return awaited;
}

unsigned placement_fewest(uint32_t slabs)
{
    unsigned fewest = COPIES_MAX;

    for (unsigned column = 0; column < COLUMNS; column++) {
        unsigned copies = 0;

        for (unsigned copy = 0; copy < COPIES_MAX; copy++)
            copies += (slabs & slab_bit(copy, column)) != 0;
        fewest = MIN(fewest, copies);
    }
    return fewest;
}

uint32_t placement_on_disk(const struct placement *placement, unsigned disk)
{
    uint32_t slabs = 0;

    for (unsigned i = 0; i < placement->copies * COLUMNS; i++) {
        uint32_t slab = placement->slabs[i / COLUMNS][i % COLUMNS];

        slabs |= (uint32_t)(slab != NO_SLAB && slab_disk(slab) == disk) << i;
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
        left |= (uint32_t)!kept << i;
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
