/* Labels: making a volume of disks, and finding it again. */
#pragma once

#include "volume/volume.h"

struct volume_layout {
    unsigned data_copies;
    bool concatenated;
    const char *const *domains; /* of each disk, or NULL */
    unsigned data_columns;      /* K of a layout K+M, with M + 1 `data_copies`; else 0 */
};

/* Whether so many disks can have that layout. */
int volume_check_layout(unsigned disk_count, const struct volume_layout *layout, char reason[REASON_MAX]);

/* The geometry that suits these disks. */
struct geometry volume_plan(struct disk *const *disks, unsigned disk_count);
/* Lays a volume over the disks, and writes nothing. It takes the disks, also when it fails. */
int volume_design(const char *name, struct disk *const *disks, unsigned disk_count,
                  const struct geometry *geometry, const struct volume_layout *layout, struct volume **volume,
                  char reason[REASON_MAX]);
/* The same without a name or ids, to see what it would hold. It needs no event loop. */
int volume_sketch(struct disk *const *disks, unsigned disk_count, const struct geometry *geometry,
                  const struct volume_layout *layout, struct volume **volume, char reason[REASON_MAX]);
/* Fills in a disk table entry for a disk of that size, all but its id. -ENOSPC if it is smaller than
 * `*needed`. */
int volume_fit_disk(const struct volume *volume, uint64_t size, struct disk_entry *disk, uint64_t *needed);
/* The slabs that a disk has room for at that size. */
uint32_t volume_count_slabs(const struct geometry *geometry, const struct disk_entry *disk, uint64_t size);
/* Clears other programs' signatures, and this one's label and claims. */
int volume_erase(const struct volume *volume, struct drive *drive);
/* Writes the label with the present disk table. A scan does not find a disk before it is labelled. */
int volume_write_label(const struct volume *volume, struct drive *drive, uint64_t id);
void volume_remove_label(struct drive *drive);
/* Writes a block that nobody reads. */
int volume_probe_writing(struct drive *drive);
/* -ENODATA if the disk has no label. */
int volume_read_label(struct drive *drive, struct label *label);

/* Finds disks by their labels, and takes the newest disk table among them. Some may be missing. */
int volume_open(uint64_t id, struct head_id head, struct volume **volume, char reason[REASON_MAX]);
/* Looks again for the missing disks. A disk is taken only once `head` has no earlier writes in flight
 * there. */
void volume_find_drives(struct volume *volume, struct head_id head);
/* The disk with that id in its label, whether or not the disk table has it; or NULL. */
struct drive *volume_find_candidate(const struct volume *volume, uint64_t id);
void volume_close(struct volume *volume);
