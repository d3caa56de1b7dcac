/* A volume, as one head has it: labelled disks, a control area in several copies, and chunks striped and
 * mirrored over slabs. */
#pragma once

#include "base/ranges.h"
#include "volume/transfer.h"

enum { REASON_MAX = 512 };

struct io_totals {
    uint64_t count;
    uint64_t duration_ns;
};

struct volume {
    uint64_t id; /* also its filesystem's */
    char name[VOLUME_NAME_MAX + 1];
    struct geometry geometry;
    struct disk_table disk_table;
    struct drive *drives[DISK_MAX]; /* by the disk table; NULL for a disk that is not in sight */
    char *paths[DISK_MAX];          /* at which each was last in sight, or NULL */
    bool undrained; /* at the last look, a current disk was passed over for this head's earlier writes */
    struct io_totals reads;
    struct io_totals writes;
    /* If `watched`, a disk monitor probes the disks when alarmed, and gives a verdict once all current disks
     * are well. */
    bool watched;
    bool alarmed;
    struct condition alarm;
    uint64_t verdicts;
    struct condition judged;
    bool writes_doubted;  /* the next probes are to write, too */
    bool troubled;        /* the last probes have failed */
    uint64_t troubled_at; /* when a probe last failed */
};

void volume_adopt(struct volume *volume, const struct disk_table *disk_table);
/* Returns false if the probes have failed meanwhile, which explains an error from before. */
bool volume_await_verdict(struct volume *volume);
/* The last time at which the disks are known to have held this head up. */
uint64_t volume_stalled_at(const struct volume *volume);
/* For a message. */
const char *volume_disk_path(const struct volume *volume, unsigned disk);

static inline uint32_t slab_blocks(const struct geometry *geometry)
{
    return geometry->chunk_blocks / COLUMNS;
}

static inline uint32_t unit_blocks(const struct geometry *geometry)
{
    return geometry->chunk_blocks / STRIPE_UNITS;
}

/* The control area holds these arrays, each with an element for every head. */
enum control_part { CONTROL_CLAIM, CONTROL_SEAL, CONTROL_ROOTS, CONTROL_JOURNAL, CONTROL_END };

/* So much of it is renewed at a time, while its owner waits. */
#define CONTROL_RENEWAL_BYTES (256 * KIB)

uint64_t control_offset(const struct geometry *geometry, enum control_part part, struct head_id head);
/* Starts I/O on one copy of the control area. It fails for one that is COPY_NONE. */
void volume_control_io(struct volume *volume, struct transfer *transfer, enum access access,
                       struct control_copy copy, uint64_t offset, void *data, size_t size);
/* Reads, and goes on past bad sectors: it fills each block that it cannot read so that it is `block_unread`.
 */
void volume_control_read(struct volume *volume, struct control_copy copy, uint64_t offset, void *data,
                         size_t size);
bool block_unread(const void *block);
/* Writes `filler` over the blocks that cannot be read, so that the disk remaps them: on one copy, or on
 * each. */
void volume_control_renew_copy(struct volume *volume, struct control_copy copy, uint64_t offset, size_t size,
                               const void *filler);
void volume_control_renew(struct volume *volume, uint64_t offset, size_t size, const void *filler);
/* The same for one block, with zeros, in each area that holds no copy but may be given one. */
void volume_control_renew_spares(struct volume *volume, uint64_t offset);
/* Whether one block can be read in every area, with a copy or without. */
bool volume_control_readable(struct volume *volume, uint64_t offset);
void volume_control_write(struct volume *volume, struct transfer *transfer, uint64_t offset, void *data,
                          size_t size);

/* Consecutive blocks of a chunk, each with a buffer of its own. */
struct chunk_io {
    const struct placement *placement;
    uint32_t block;
    uint32_t count;
    void *const *buffers;
};

unsigned volume_column_of(const struct volume *volume, uint32_t block);
uint32_t volume_block_in_slab(const struct volume *volume, uint32_t block);
/* Whether another disk should be read in its place, if one can. */
bool volume_disk_slow(const struct volume *volume, unsigned disk);
/* Starts it on the slabs of a mask. */
void volume_chunk_io(struct volume *volume, struct transfer *transfer, enum access access, uint32_t slabs,
                     struct chunk_io io);
/* For each column, the slab to read first, second and so on: quick ones, then slow ones, and as a last resort
 * stale ones. Those on dropped disks are left out. */
uint32_t volume_choose_slabs(const struct volume *volume, const struct placement *placement,
                             unsigned attempt);

#define EVERY_SLAB UINT32_MAX

static inline uint32_t slabs_of_copy(unsigned copy)
{
    return slab_bit(copy + 1, 0) - slab_bit(copy, 0);
}

static inline uint32_t slabs_of_column(unsigned column)
{
    return slab_bit(0, column) | slab_bit(1, column) | slab_bit(2, column) | slab_bit(3, column);
}

/* Starts I/O on consecutive blocks of one slab. */
void volume_slab_io(struct volume *volume, struct transfer *transfer, enum access access, uint32_t slab,
                    uint32_t block, void *data, uint32_t count);
/* The first run of a column's blocks, from `from` on in its slab, whose bits in a chunk's bitmap are
 * `wanted`. It is empty at the end. */
struct range volume_slab_run(const struct volume *volume, const uint8_t *bitmap, bool wanted, unsigned column,
                             uint32_t from);
