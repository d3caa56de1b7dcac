/* The cluster's area on each disk of a volume: who uses the volume, and a copy of the whole configuration.
 *
 * It fills the room that the labels and the tie-breaker leave in the first 2 MiB. So it is outside the
 * filesystem: no client or path reaches it, it needs no free space, and a blank head can read it.
 *
 *   32 KiB   the heartbeat, which each head that uses the volume keeps changing
 *   36 KiB   the owner
 *   40 KiB   the headers of two copies
 *   the rest their bodies: the first from the start of that room, and the second up to its end
 *
 * AREA1. A cluster becomes the owner before it opens the filesystem, and never while another cluster's
 *        heartbeat is changing.
 * AREA2. A former owner never opens the filesystem again. Its heads may be powered on long after a recovery.
 * AREA3. A new copy takes the place of the older one, and its header is written last.
 */
#pragma once

#include "volume/format.h"

#define CLUSTER_AREA_OFFSET (32 * KIB)
#define COPY_BYTES_MAX (1696 * KIB)

#define HEARTBEAT_PERIOD (2 * SECOND)
/* A heartbeat that does not change for this long has stopped. */
#define HEARTBEAT_WATCH (5 * SECOND)

enum { FORMER_OWNERS_MAX = 256, COPY_SLOTS = 2, COPY_EXTENTS_MAX = 3, CLUSTER_NAME_BYTES = 64 };

/* They go on from enum block_kind, well apart from the filesystem's own. */
enum area_kind { AREA_HEARTBEAT = 256, AREA_OWNER, AREA_COPY };

struct heartbeat {
    struct block_header header;
    uint64_t beat; /* random */
    uint64_t life; /* the writer's incarnation, which is no later than its clock */
};

/* A cluster's id is derived from its key, so it is new after each recovery. */
struct owner {
    struct block_header header;
    uint64_t cluster;
    uint64_t former[FORMER_OWNERS_MAX]; /* the latest first; 0 where there is none */
};

struct copy_header {
    struct block_header header;
    uint64_t cluster;
    uint64_t generation;
    uint64_t size;
    uint64_t checksum; /* of the body */
    char cluster_name[CLUSTER_NAME_BYTES];
};

union area_block {
    struct block_header header;
    struct heartbeat heartbeat;
    struct owner owner;
    struct copy_header copy;
    uint8_t bytes[BLOCK_BYTES];
};

struct cluster_area {
    union area_block heartbeat;
    union area_block owner;
    union area_block headers[COPY_SLOTS];
};

/* A stretch of a body, in whole blocks. */
struct copy_extent {
    uint64_t disk_offset;
    size_t body_offset;
    size_t size;
};

void cluster_area_finish(union area_block *block, enum area_kind kind, uint64_t volume);

/* Zeroes each block that is not whole, or is of another volume. */
void cluster_area_verify(struct cluster_area *area, uint64_t volume);

/* Where a body of at most COPY_BYTES_MAX lies. Returns the number of extents. */
unsigned cluster_area_extents(unsigned slot, uint64_t size, struct copy_extent extents[COPY_EXTENTS_MAX]);

/* The slot that a new copy of `cluster` goes to (AREA3). */
unsigned cluster_area_older_slot(const struct cluster_area *area, uint64_t cluster);

bool owner_has_replaced(const struct owner *owner, uint64_t cluster);

/* Of what two disks of a volume say, keeps the later in `known`. */
void owner_merge(struct owner *known, const struct owner *seen);

void owner_replace(struct owner *owner, uint64_t cluster);
