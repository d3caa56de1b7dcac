/* The roster, and what follows from it for a chunk. Only the ledger changes a roster (membership/rosters.h).
 *
 * D1. A write counts once it is on every current disk that it is meant for. Slabs that it missed are stale.
 * D2. A disk is dropped only while a whole copy of the control area, and of all metadata, remains.
 * D3. A dropped disk is current again only when no write to it can still be in flight.
 * D4. Dropping a disk gives nothing up. What only it holds is waited for, until it is declared lost.
 */
#pragma once

#include "volume/format.h"

#define roster_for_each(disk, roster)                                                                     \
    for (const struct roster_disk *disk = (roster)->disks; disk < (roster)->disks + (roster)->disk_count; \
         disk++)                                                                                          \
        if (disk->state != DISK_NONE)

static inline uint64_t roster_generation(const struct roster *roster)
{
    return roster->stamp.address;
}

static inline unsigned roster_index(const struct roster *roster, const struct roster_disk *disk)
{
    return (unsigned)(disk - roster->disks);
}

static inline bool roster_current(const struct roster *roster, unsigned disk)
{
    return disk < roster->disk_count && roster->disks[disk].state == DISK_CURRENT;
}

static inline unsigned roster_metadata_copies(const struct roster *roster)
{
    return MAX(roster->data_copies, 2);
}

/* Stamps a changed copy as the next generation. */
void roster_advance(struct roster *roster);
bool roster_valid(const struct roster *roster, size_t available, uint64_t filesystem);

bool roster_same_domain(const struct roster *roster, unsigned a, unsigned b);
/* Disks that are not being drained, and with `current` not dropped either; and their domains. */
unsigned roster_count_disks(const struct roster *roster, bool current);
unsigned roster_count_domains(const struct roster *roster, bool current);

void roster_drop(struct roster *roster, unsigned disk, uint32_t suspects);
/* D2. */
bool roster_viable(const struct roster *roster);
/* Notes that every chunk has all its copies, as far apart as they can be. */
void roster_heal(struct roster *roster);

/* One step towards having the control area where it should be. A copy that is added is COPY_JOINING. Returns
 * the place that has changed, or CONTROL_COPIES_MAX. */
unsigned roster_improve_control(struct roster *roster);
bool roster_control_whole(const struct roster *roster);
/* The place of a copy that is COPY_JOINING, or CONTROL_COPIES_MAX. */
unsigned roster_joining(const struct roster *roster);
/* Whether a metadata server has nothing to change unasked. */
bool roster_at_rest(const struct roster *roster);
/* Before copies are taken away or disks regrouped: assures no more than will hold afterwards. */
void roster_lower_assurance(struct roster *roster);

/* ---- Placements ---- */

/* With `partial`, slabs may be NO_SLAB. */
bool placement_valid(const struct roster *roster, const struct placement *placement, bool partial);
/* A slab_bit for each slab that is on a current disk, and not stale. */
uint32_t placement_usable(const struct roster *roster, const struct placement *placement);
/* D4. If a column has no usable slab, those that may yet return. */
uint32_t placement_awaited(const struct roster *roster, const struct placement *placement, unsigned column);
/* The fewest that any column has of the slabs in a mask. */
unsigned placement_fewest(uint32_t slabs);
uint32_t placement_on_disk(const struct placement *placement, unsigned disk);
/* Those on disks that are not current. */
uint32_t placement_dropped(const struct roster *roster, const struct placement *placement);

/* Those that `next` does not have. */
uint32_t placement_left(const struct placement *placement, const struct placement *next);
/* The same rows, with NO_SLAB outside a mask. */
struct placement placement_part(struct placement placement, uint32_t slabs);
