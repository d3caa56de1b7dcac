/* On which disks a chunk should lie: the copies of a column on different disks, in different failure domains
 * as far as there are any, and where there is most room. This knows only how many slabs of each disk are in
 * use. So a fresh slab gets its disk here, and its index from store/slab_map.h. */
#pragma once

#include "volume/disk_table.h"

struct slabs;

/* The disk table must outlive it, and may change meanwhile. Release it with free(). */
struct slabs *slabs_new(const struct disk_table *disk_table);
/* The same counts under another disk table. */
struct slabs *slabs_copy(const struct slabs *slabs, const struct disk_table *disk_table);

void slabs_hold(struct slabs *slabs, const struct placement *placement);
void slabs_release(struct slabs *slabs, const struct placement *placement);
uint32_t slabs_used(const struct slabs *slabs, unsigned disk);
void slabs_set_used(struct slabs *slabs, unsigned disk, uint32_t used);

/* How many more chunks of so many copies would fit. */
uint64_t slabs_room(struct slabs *slabs, unsigned copies);
/* Chooses slabs for `placement->copies`, without holding them. While too few disks are current, some are
 * stale from the start, on dropped ones. False if there is no room. */
bool slabs_choose(struct slabs *slabs, struct placement *placement);

/* A better place for a chunk. */
struct move {
    struct placement placement;
    uint32_t fresh; /* slabs that it does not have yet; they are not held */
    uint32_t fill;  /* those, and stale ones that can be written where they are */
    bool settled; /* it will then have all its copies, apart, and none on a disk that is dropped or drained */
};

/* False if nothing can be improved. With `balance`, slabs also leave disks that have much less room than
 * others. */
bool slabs_improve(struct slabs *slabs, const struct placement *placement, unsigned copies, bool balance,
                   struct move *move);

/* ---- Parity groups: in each column, the members on different disks, and as few in one domain as can be
 * ---- */

/* How many more groups of so many members would fit. */
uint64_t slabs_group_room(struct slabs *slabs, unsigned size);

struct group_move {
    struct parity_group group;
    uint32_t fresh[MEMBERS_MAX]; /* of each member, as in a move */
    bool settled;
};

/* Places a new group. Each chunk of data keeps one copy of each column, where it can. False if there is no
 * room. */
bool slabs_form_group(struct slabs *slabs, const struct placement *chunks, unsigned data_count,
                      unsigned parity_count, struct group_move *move);
/* As slabs_improve. */
bool slabs_improve_group(struct slabs *slabs, const struct parity_group *group, bool balance,
                         struct group_move *move);
