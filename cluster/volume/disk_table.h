/* A volume's disk table, and what follows from it for a chunk. Only the ledger changes a disk table
 * (membership/disk_tables.h).
 *
 * DISKS1. A write counts once it is on every current disk that it is meant for. Slabs that it missed are
 *         stale.
 * DISKS2. A disk is dropped only while a whole copy of the control area, and of all metadata, remains.
 * DISKS3. A dropped disk is current again only when no write to it can still be in flight.
 * DISKS4. Dropping a disk gives nothing up. Data that only that disk holds is waited for, until an
 *         administrator declares the disk lost.
 */
#pragma once

#include "volume/format.h"

#define disk_table_for_each(disk, table)                                                              \
    for (const struct disk_entry *disk = (table)->disks; disk < (table)->disks + (table)->disk_count; \
         disk++)                                                                                      \
        if (disk->state != DISK_NONE)

static inline uint64_t disk_table_generation(const struct disk_table *table)
{
    return table->header.address;
}

static inline unsigned disk_table_index(const struct disk_table *table, const struct disk_entry *disk)
{
    return (unsigned)(disk - table->disks);
}

static inline bool disk_table_current(const struct disk_table *table, unsigned disk)
{
    return disk < table->disk_count && table->disks[disk].state == DISK_CURRENT;
}

static inline unsigned disk_table_metadata_copies(const struct disk_table *table)
{
    return MAX(table->data_copies, 2);
}

/* The parity chunks of each group; 0 on a volume that does not code. */
static inline unsigned disk_table_parity(const struct disk_table *table)
{
    return table->width > CONCATENATED ? table->data_copies - 1U : 0;
}

/* Makes a changed copy the next generation, and completes its block header. */
void disk_table_advance(struct disk_table *table);
bool disk_table_valid(const struct disk_table *table, size_t available, uint64_t filesystem);

/* A digest of all that bears on where a chunk should lie. It is never 0. */
uint64_t disk_table_layout(const struct disk_table *table);

bool disk_table_same_domain(const struct disk_table *table, unsigned a, unsigned b);
/* These count the disks that are not being drained, and the failure domains of those. With `current`, dropped
 * disks are left out too. */
unsigned disk_table_count_disks(const struct disk_table *table, bool current);
unsigned disk_table_count_domains(const struct disk_table *table, bool current);

void disk_table_drop(struct disk_table *table, unsigned disk, uint32_t suspects);
/* Whether a whole copy of the control area, and of all metadata, remains (DISKS2). */
bool disk_table_viable(const struct disk_table *table);
/* Notes that every chunk has all its copies, as far apart as they can be. */
void disk_table_heal(struct disk_table *table);

/* One step towards having the control area where it should be. A copy that is added is COPY_JOINING. Returns
 * the place that has changed, or CONTROL_COPIES_MAX. */
unsigned disk_table_improve_control(struct disk_table *table);
bool disk_table_control_whole(const struct disk_table *table);
/* Whether that disk's area is a copy of the control area, whole or joining. */
bool disk_table_holds_control(const struct disk_table *table, struct control_copy place);
/* The place of a copy that is COPY_JOINING, or CONTROL_COPIES_MAX. */
unsigned disk_table_joining(const struct disk_table *table);
/* Whether no disk is dropped and the control area is where it should be, so that a metadata server has
 * nothing to change by itself. */
bool disk_table_at_rest(const struct disk_table *table);
/* Call it before copies are taken away or disks regrouped. It lowers `assured_copies` and `assured_by_domain`
 * to what will hold afterwards. */
void disk_table_lower_assurance(struct disk_table *table);

/* ---- Placements ---- */

/* With `partial`, slabs may be NO_SLAB. */
bool placement_valid(const struct disk_table *table, const struct placement *placement, bool partial);
/* A slab_bit for each slab that is on a current disk, and not stale. */
uint32_t placement_usable(const struct disk_table *table, const struct placement *placement);
/* DISKS4. If a column has no usable slab, those that may yet return. */
uint32_t placement_awaited(const struct disk_table *table, const struct placement *placement,
                           unsigned column);
/* The fewest that any column has of the slabs in a mask. */
unsigned placement_fewest(uint32_t slabs);
uint32_t placement_on_disk(const struct placement *placement, unsigned disk);
/* The slabs on disks that are not current. */
uint32_t placement_dropped(const struct disk_table *table, const struct placement *placement);

/* The slabs that `next` does not have. */
uint32_t placement_left(const struct placement *placement, const struct placement *next);
/* The same rows, with NO_SLAB outside a mask. */
struct placement placement_part(struct placement placement, uint32_t slabs);
