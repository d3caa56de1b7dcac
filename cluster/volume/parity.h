/* Parity groups: a Reed-Solomon code over chunks.
 *
 * A group has K chunks of data and M of parity. In each column their slabs lie on different disks, and any K
 * of them give the others. The code is ISA-L's systematic Cauchy matrix over GF(2^8). A set of members has a
 * bit for each.
 *
 * PARITY1. Every block of a member counts, in use or not. So while a chunk is a member, none of its blocks
 *          changes: it is neither granted nor discarded, and a repair writes only what was there.
 * PARITY2. Nothing that has been derived is believed without a checksum.
 */
#pragma once

#include "base/bitmap.h"
#include "base/table.h"
#include "volume/disk_table.h"

static inline unsigned group_size(const struct parity_group *group)
{
    return (unsigned)group->data_count + group->parity_count;
}

static inline uint32_t group_everybody(const struct parity_group *group)
{
    return (1U << group_size(group)) - 1;
}

/* Without the members that it does not have. */
static inline size_t group_bytes(const struct parity_group *group)
{
    return offsetof(struct parity_group, members) + group_size(group) * sizeof *group->members;
}

/* The member that stands for the whole group in the chunk table: its first parity chunk. */
static inline uint32_t group_leader(const struct parity_group *group)
{
    return group->members[group->data_count].chunk;
}

/* A stripe unit's digest is the sum of these over its blocks in use. `block` is counted in the chunk. */
static inline uint32_t block_digest(uint32_t block, uint64_t checksum)
{
    return (uint32_t)hash_pair(block, checksum);
}

/* A chunk's place in the group, or MEMBERS_MAX. */
unsigned group_find(const struct parity_group *group, uint32_t chunk);
/* Its version is 0. */
struct placement group_placement(const struct parity_group *group, unsigned member);
bool group_valid(const struct disk_table *table, const struct parity_group *group);
bool group_on_disk(const struct parity_group *group, unsigned disk);
/* The members whose slabs of a column are on current disks; and the fewest of those that any column has. */
uint32_t group_usable(const struct disk_table *table, const struct parity_group *group, unsigned column);
unsigned group_fewest(const struct disk_table *table, const struct parity_group *group);

/* How many chunks of data a group that is made now would have: fewer than the volume's width while too few
 * disks work. 0 if none can be made. */
unsigned group_data_wanted(const struct disk_table *table);
/* Whether the group is not of the volume's layout, and so is to be mirrored again. */
bool group_misshapen(const struct disk_table *table, const struct parity_group *group);

/* Fills the buffers of `wanted` from those of `sources`, which are `data_count` other members. */
void parity_derive(const struct parity_group *group, uint32_t sources, uint32_t wanted,
                   uint8_t *const buffers[MEMBERS_MAX], size_t size);
