/* What a disk says of its volume and cluster, read without lernasd, so also on a blank head. Nothing is
 * written. These calls block, and are made without the manager's lock. */
#pragma once

#include "appliance/config/rows.h"
#include "membership/cluster_area.h"

struct found_disk {
    char *path;
    struct label label;
    struct disk_table table; /* the newer of its two; generation 0 if neither is whole */
    struct cluster_area area;
    bool held; /* a lernasd on this machine has it open */
};

struct found_disks {
    struct found_disk *disks;
    size_t count;
};

/* NOLINTBEGIN(bugprone-macro-parentheses): `disk` is a declarator */
#define found_for_each(disk, found) \
    for (const struct found_disk *disk = (found)->disks; disk < (found)->disks + (found)->count; disk++)
/* NOLINTEND(bugprone-macro-parentheses) */

static inline uint64_t found_disk_volume(const struct found_disk *disk)
{
    return disk->label.header.filesystem;
}

/* False if it has no label, or cannot be read. Its `path` is left alone. */
bool found_disk_read(const char *path, struct found_disk *disk);

/* The header of its newest copy of the configuration, or NULL. */
const struct copy_header *found_disk_header(const struct found_disk *disk);

/* The body of a copy, for the caller to free; NULL unless it is whole. */
void *found_disk_body(const struct found_disk *disk, unsigned slot);

/* Whether it has no label, but what a disk keeps of that volume when it is taken out. */
bool found_disk_has_left(const char *path, uint64_t volume);

/* Each labelled disk that the patterns match or that is unlocked, under the first of its names. */
struct found_disks found_disks_scan(const json_t *patterns);
void found_disks_free(struct found_disks *found);
