/* Labels: making a volume of disks, and finding it again. */
#include "volume/volume.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"

/* Enough for the metadata's reserve, and a few chunks of data. */
enum { VOLUME_CHUNKS_MIN = 6 };

/* A root lists the metadata chunks. It is sized so that they may be a thirty-second of the disks. */
#define ROOT_STEP (256 * KIB)
#define BYTES_PER_ROOT_STEP (4096 * GIB)
enum { ROOT_STEPS_MAX = 64 };

static const uint64_t label_offsets[] = LABEL_OFFSETS;

static uint64_t slab_bytes(const struct geometry *geometry)
{
    return (uint64_t)geometry->chunk_blocks / COLUMNS * BLOCK_BYTES;
}

struct geometry volume_plan(struct disk *const *disks, unsigned disk_count, unsigned data_copies)
{
    uint64_t smallest = UINT64_MAX;
    uint64_t total = 0;

    for (unsigned i = 0; i < disk_count; i++) {
        smallest = MIN(smallest, disks[i]->size);
        total += disks[i]->size;
    }
    return (struct geometry){
        .disk_count = disk_count,
        .data_copies = data_copies,
        .metadata_copies = MAX(data_copies, 2),
        .chunk_blocks = smallest < 4 * GIB ? CHUNK_BLOCKS_MAX / 8 : CHUNK_BLOCKS_MAX,
        .root_bytes = MIN(divide_up(total + 1, BYTES_PER_ROOT_STEP), ROOT_STEPS_MAX) * ROOT_STEP,
        .journal_bytes = MIN(MAX(smallest / GIB, 2), 64) * MIB,
    };
}

static bool geometry_valid(const struct geometry *geometry)
{
    return geometry->disk_count >= 1 && geometry->disk_count <= DISK_MAX && geometry->data_copies >= 1 &&
           geometry->data_copies <= geometry->disk_count && geometry->metadata_copies <= COPIES_MAX &&
           geometry->metadata_copies >= geometry->data_copies && geometry->chunk_blocks &&
           geometry->chunk_blocks % (COLUMNS * STRIPE_ROWS) == 0 &&
           geometry->chunk_blocks <= CHUNK_BLOCKS_MAX && geometry->root_bytes &&
           geometry->root_bytes % BLOCK_BYTES == 0 && geometry->root_bytes <= GIB &&
           geometry->journal_bytes && geometry->journal_bytes % BLOCK_BYTES == 0 &&
           geometry->journal_bytes <= GIB;
}

static struct volume *volume_new(uint64_t id, const struct geometry *geometry)
{
    struct volume *volume = memory_new(sizeof *volume + geometry->disk_count * sizeof *volume->disks);

    volume->id = id;
    volume->geometry = *geometry;
    return volume;
}

int volume_design(struct disk *const *disks, const struct geometry *geometry, struct volume **designed,
                  char reason[REASON_MAX])
{
    if (!geometry_valid(geometry)) {
        snprintf(
            reason, REASON_MAX,
            "%u copies on %u disks: a volume has 1 to %d disks, and 1 to %d copies, each on its own disk",
            geometry->data_copies, geometry->disk_count, DISK_MAX, COPIES_MAX);
        return -EINVAL;
    }
    struct volume *volume = volume_new(random_number() | 1, geometry);
    uint64_t area_bytes = control_offset(geometry, CONTROL_END, (struct head_id){1});
    uint64_t slabs_min = divide_up((uint64_t)VOLUME_CHUNKS_MIN * COLUMNS * geometry->metadata_copies,
                                   MIN(geometry->disk_count, geometry->metadata_copies));

    for (unsigned i = 0; i < geometry->disk_count; i++) {
        uint64_t areas = i < geometry->metadata_copies
                             ? divide_up(geometry->metadata_copies - i, geometry->disk_count)
                             : 0;
        uint64_t offset = divide_up(CONTROL_OFFSET + areas * area_bytes, MIB) * MIB;
        uint64_t needed = offset + slabs_min * slab_bytes(geometry);

        if (disks[i]->size < needed) {
            snprintf(reason, REASON_MAX, "disk %s is too small: it needs at least %" PRIu64 " MiB",
                     disks[i]->path, divide_up(needed, MIB));
            free(volume);
            return -ENOSPC;
        }
        uint64_t slabs = MIN((disks[i]->size - offset) / slab_bytes(geometry), 1U << SLAB_BITS);

        volume->disks[i] = (struct volume_disk){disks[i], offset, (uint32_t)slabs};
    }
    *designed = volume;
    return 0;
}

/* Other programs keep signatures at both ends of a disk. */
int volume_erase(const struct volume *volume)
{
    struct iovec zeros = {memory_aligned(CONTROL_OFFSET), CONTROL_OFFSET};
    struct transfer transfer = {0};

    for (unsigned i = 0; i < volume->geometry.disk_count; i++) {
        struct disk *disk = volume->disks[i].disk;

        transfer_start(&transfer, disk, DISK_WRITE, 0, &zeros, 1);
        transfer_start(&transfer, disk, DISK_WRITE, disk->size / BLOCK_BYTES * BLOCK_BYTES - MIB,
                       &(struct iovec){zeros.iov_base, MIB}, 1);
    }
    volume_control_io(volume, &transfer, EVERY_COPY, 0, zeros.iov_base,
                      control_offset(&volume->geometry, CONTROL_ROOTS, (struct head_id){1}));
    int error = transfer_wait(&transfer);

    free(zeros.iov_base);
    return error;
}

int volume_write_labels(const struct volume *volume, const char *name)
{
    struct label *label = memory_aligned(BLOCK_BYTES);
    struct transfer transfer = {0};
    int error = 0;

    for (unsigned i = 0; i < volume->geometry.disk_count && !error; i++) {
        *label = (struct label){
            .stamp = {.kind = STAMP_LABEL, .filesystem = volume->id, .address = i, .size = sizeof *label},
            .geometry = volume->geometry,
            .slabs_offset = volume->disks[i].slabs_offset,
            .slab_count = volume->disks[i].slab_count,
        };
        snprintf(label->name, sizeof label->name, "%s", name);
        stamp_finish(&label->stamp);
        for (size_t j = 0; j < COUNT_OF(label_offsets); j++)
            transfer_start(&transfer, volume->disks[i].disk, DISK_WRITE, label_offsets[j],
                           &(struct iovec){label, BLOCK_BYTES}, 1);
        error = transfer_wait(&transfer);
    }
    free(label);
    return error;
}

static bool label_valid(const struct label *label)
{
    return stamp_valid(&label->stamp, BLOCK_BYTES, STAMP_LABEL, label->stamp.filesystem) &&
           geometry_valid(&label->geometry) && label->stamp.address < label->geometry.disk_count &&
           label->slab_count <= 1U << SLAB_BITS && !label->name[VOLUME_NAME_MAX];
}

int volume_read_label(struct disk *disk, struct label *label)
{
    struct label *block = memory_aligned(BLOCK_BYTES);
    struct transfer transfer = {0};
    int error = -ENODATA;

    for (size_t i = 0; i < COUNT_OF(label_offsets) && error && disk->size >= CONTROL_OFFSET; i++) {
        transfer_start(&transfer, disk, DISK_READ, label_offsets[i], &(struct iovec){block, BLOCK_BYTES}, 1);
        error = transfer_wait(&transfer);
        if (!error && !label_valid(block))
            error = -ENODATA;
    }
    *label = *block;
    free(block);
    return error;
}

/* Takes the disk into the volume if it belongs there, and is not there yet under another name. */
static bool adopt(struct volume **volume, uint64_t id, struct disk *disk)
{
    struct label label;

    if (volume_read_label(disk, &label) || label.stamp.filesystem != id)
        return false;
    if (!*volume)
        *volume = volume_new(id, &label.geometry);
    if (label.stamp.address >= (*volume)->geometry.disk_count || (*volume)->disks[label.stamp.address].disk)
        return false;
    (*volume)->disks[label.stamp.address] =
        (struct volume_disk){disk, label.slabs_offset, (uint32_t)label.slab_count};
    return true;
}

static int check_disks(const struct volume *volume, struct head_id head, char reason[REASON_MAX])
{
    for (unsigned i = 0; i < volume->geometry.disk_count; i++) {
        const struct volume_disk *member = &volume->disks[i];

        if (!member->disk) {
            snprintf(reason, REASON_MAX, "disk %u of %u is missing", i + 1, volume->geometry.disk_count);
            return -ENODEV;
        }
        if (member->disk->size < member->slabs_offset + member->slab_count * slab_bytes(&volume->geometry)) {
            snprintf(reason, REASON_MAX, "disk %s is smaller than its label says", member->disk->path);
            return -ENODEV;
        }
        int error = member->disk->drained(member->disk, head.number);

        if (error) {
            snprintf(reason, REASON_MAX, "an earlier lernasd may still write to disk %s: %s",
                     member->disk->path, strerror(-error));
            return error;
        }
    }
    return 0;
}

int volume_open(uint64_t id, struct head_id head, struct volume **opened, char reason[REASON_MAX])
{
    struct volume *volume = NULL;
    struct disk **disks;
    size_t count = loop_platform()->find_disks(loop_platform(), &disks);

    for (size_t i = 0; i < count; i++) {
        if (!adopt(&volume, id, disks[i]))
            disks[i]->close(disks[i]);
    }
    free(disks);
    if (!volume) {
        snprintf(reason, REASON_MAX, "none of the %zu disks in sight carries its label", count);
        return -ENODEV;
    }
    int error = check_disks(volume, head, reason);

    if (error)
        volume_close(volume);
    else
        *opened = volume;
    return error;
}

void volume_close(struct volume *volume)
{
    for (unsigned i = 0; i < volume->geometry.disk_count; i++) {
        if (volume->disks[i].disk)
            volume->disks[i].disk->close(volume->disks[i].disk);
    }
    free(volume);
}

bool volume_reachable(const struct volume *volume)
{
    struct label label;

    for (unsigned i = 0; i < volume->geometry.disk_count; i++) {
        if (volume_read_label(volume->disks[i].disk, &label) == 0 && label.stamp.filesystem == volume->id)
            return true;
    }
    return false;
}
