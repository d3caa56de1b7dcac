/* A volume: labelled disks, a control area in several copies, and chunks striped and mirrored over slabs. */
#pragma once

#include "volume/format.h"
#include "volume/transfer.h"

enum { REASON_MAX = 512, EVERY_COPY = COPIES_MAX };

struct volume_disk {
    struct disk *disk;
    uint64_t slabs_offset;
    uint32_t slab_count;
};

struct volume {
    uint64_t id; /* also its filesystem's */
    struct geometry geometry;
    struct volume_disk disks[];
};

/* The geometry that suits these disks. */
struct geometry volume_plan(struct disk *const *disks, unsigned disk_count, unsigned data_copies);

/* Lays a volume over the disks, which stay the caller's, and writes nothing. Free it with free(). */
int volume_design(struct disk *const *disks, const struct geometry *geometry, struct volume **volume,
                  char reason[REASON_MAX]);

/* The two ends of making a volume. Nobody finds it before it is labelled. */
int volume_erase(const struct volume *volume);
int volume_write_labels(const struct volume *volume, const char *name);

/* -ENODATA if the disk has no label. */
int volume_read_label(struct disk *disk, struct label *label);

/* Finds all the disks by their labels, and makes sure that `head` has no earlier writes in flight there. */
int volume_open(uint64_t id, struct head_id head, struct volume **volume, char reason[REASON_MAX]);
void volume_close(struct volume *volume);

/* Whether any of the disks still shows its label. */
bool volume_reachable(const struct volume *volume);

/* The control area holds these arrays, each with an element for every head. */
enum control_part { CONTROL_CLAIM, CONTROL_SEAL, CONTROL_ROOTS, CONTROL_JOURNAL, CONTROL_END };

uint64_t control_offset(const struct geometry *geometry, enum control_part part, struct head_id head);

/* Starts I/O on the control area. `copy` is EVERY_COPY for a write, and names the one to read otherwise. */
void volume_control_io(const struct volume *volume, struct transfer *transfer, unsigned copy, uint64_t offset,
                       void *data, size_t size);

/* The same on `count` consecutive blocks of a chunk, each with a buffer of its own. */
void volume_chunk_io(const struct volume *volume, struct transfer *transfer, unsigned copy,
                     const struct placement *placement, uint32_t block, void *const *buffers, uint32_t count);

bool volume_placement_valid(const struct volume *volume, const struct placement *placement);
