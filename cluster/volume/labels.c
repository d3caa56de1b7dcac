#include "volume/labels.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"

/* Enough for the metadata's reserve, and a few chunks of data. */
enum { VOLUME_CHUNKS_MIN = 6 };
/* A root of format 1 lists the metadata chunks. It is sized so that they may be a thirty-second of the
 * disks. */
#define ROOT_STEP (256 * KIB)
#define BYTES_PER_ROOT_STEP (4096 * GIB)
enum { ROOT_STEPS_MAX = 64 };

struct label_blocks {
    struct label label;
    uint8_t padding[BLOCK_BYTES - sizeof(struct label)];
    struct disk_table disk_table;
    uint8_t more_padding[BLOCK_BYTES - sizeof(struct disk_table) % BLOCK_BYTES];
};

static_assert(sizeof(struct label_blocks) <= PROBE_OFFSET, "probes spare the label");

static const uint64_t label_offsets[] = LABEL_OFFSETS;

struct geometry volume_plan(struct disk *const *disks, unsigned disk_count)
{
    uint64_t smallest = UINT64_MAX;
    uint64_t total = 0;

    for (unsigned i = 0; i < disk_count; i++) {
        smallest = MIN(smallest, disks[i]->size);
        total += disks[i]->size;
    }
    return (struct geometry){
        .chunk_blocks = smallest < 4 * GIB ? CHUNK_BLOCKS_MAX / 8 : CHUNK_BLOCKS_MAX,
        .root_bytes = MIN(divide_up(total + 1, BYTES_PER_ROOT_STEP), ROOT_STEPS_MAX) * ROOT_STEP,
        .journal_bytes = MIN(MAX(smallest / GIB, 2), 64) * MIB,
    };
}

static bool geometry_valid(const struct geometry *geometry)
{
    return geometry->chunk_blocks && geometry->chunk_blocks % (COLUMNS * STRIPE_ROWS) == 0 &&
           geometry->chunk_blocks <= CHUNK_BLOCKS_MAX && geometry->root_bytes &&
           geometry->root_bytes % BLOCK_BYTES == 0 && geometry->root_bytes <= GIB &&
           geometry->journal_bytes && geometry->journal_bytes % BLOCK_BYTES == 0 &&
           geometry->journal_bytes <= GIB;
}

static uint64_t area_bytes(const struct geometry *geometry)
{
    return control_offset(geometry, CONTROL_END, (struct head_id){1});
}

uint32_t volume_count_slabs(const struct geometry *geometry, const struct disk_entry *disk, uint64_t size)
{
    uint64_t slab_bytes = (uint64_t)slab_blocks(geometry) * BLOCK_BYTES;

    return (uint32_t)MIN((size - MIN(size, disk->slabs_offset)) / slab_bytes, (1U << SLAB_BITS) - 1);
}

/* Where it costs little, a disk has a second control area, in case it becomes the volume's only disk. One of
 * a parity volume is far from that. */
int volume_fit_disk(const struct volume *volume, uint64_t size, struct disk_entry *disk, uint64_t *needed)
{
    enum { LITTLE = 16 };
    const struct geometry *geometry = &volume->geometry;
    bool alone = volume->disk_table.disk_count == 1;
    bool may_be_left = !disk_table_parity(&volume->disk_table) && size / LITTLE >= area_bytes(geometry);

    disk->state = DISK_CURRENT;
    disk->areas = alone || may_be_left ? AREAS_MAX : 1;
    disk->slabs_offset = divide_up(CONTROL_OFFSET + disk->areas * area_bytes(geometry), MIB) * MIB;
    disk->slab_count = volume_count_slabs(geometry, disk, size);
    *needed = disk->slabs_offset +
              (uint64_t)VOLUME_CHUNKS_MIN * (alone ? 2 : 1) * geometry->chunk_blocks * BLOCK_BYTES;
    return size < *needed ? -ENOSPC : 0;
}

static int add_to_disk_table(struct volume *volume, unsigned index, const char *domain,
                             char reason[REASON_MAX])
{
    const struct disk *disk = volume->drives[index]->disk;
    struct disk_entry *entry = &volume->disk_table.disks[index];
    uint64_t needed;

    *entry = (struct disk_entry){0};
    if (snprintf(entry->domain, sizeof entry->domain, "%s", domain) > DOMAIN_NAME_MAX) {
        snprintf(reason, REASON_MAX, "a failure domain's name has at most %d bytes", DOMAIN_NAME_MAX);
        return -EINVAL;
    }
    int error = volume_fit_disk(volume, disk->size, entry, &needed);
    if (error)
        snprintf(reason, REASON_MAX, "disk %s is too small: it needs at least %" PRIu64 " MiB", disk->path,
                 divide_up(needed, MIB));
    return error;
}

static int check_parity(unsigned disk_count, unsigned data, unsigned parity, char reason[REASON_MAX])
{
    if (data < 2 || data > GROUP_DATA_MAX || !parity || parity > GROUP_PARITY_MAX)
        snprintf(reason, REASON_MAX, "a layout has 2 to %d columns of data, and 1 to %d of parity",
                 GROUP_DATA_MAX, GROUP_PARITY_MAX);
    else if (data + parity > disk_count)
        snprintf(reason, REASON_MAX, "the layout %u+%u needs %u working disks, and there are %u", data,
                 parity, data + parity, disk_count);
    else
        return 0;
    return -EINVAL;
}

int volume_check_layout(unsigned disk_count, const struct volume_layout *layout, char reason[REASON_MAX])
{
    if (layout->data_columns)
        return check_parity(disk_count, layout->data_columns, layout->data_copies - 1, reason);
    if (!layout->data_copies || layout->data_copies > MIN(disk_count, MIRROR_COPIES_MAX))
        snprintf(
            reason, REASON_MAX,
            "%u copies on %u disks: a volume has 1 to %d disks, and 1 to %d copies, each on its own disk",
            layout->data_copies, disk_count, DISK_MAX, MIRROR_COPIES_MAX);
    else if (layout->concatenated && layout->data_copies > 1)
        snprintf(reason, REASON_MAX, "a concatenated volume has one copy of its data");
    else
        return 0;
    return -EINVAL;
}

int volume_sketch(struct disk *const *disks, unsigned disk_count, const struct geometry *geometry,
                  const struct volume_layout *layout, struct volume **designed, char reason[REASON_MAX])
{
    struct volume *volume = memory_new(sizeof *volume);
    struct disk_table *disk_table = &volume->disk_table;
    int error = volume_check_layout(disk_count, layout, reason);

    volume->geometry = *geometry;
    disk_table->disk_count = disk_count;
    disk_table->data_copies = (uint8_t)layout->data_copies;
    disk_table->width = layout->concatenated ? CONCATENATED : STRIPED;
    if (layout->data_columns)
        disk_table->width = (uint8_t)layout->data_columns;
    for (unsigned i = 0; i < disk_count; i++) {
        volume->drives[i] = drive_new(disks[i]);
        if (!error)
            error = add_to_disk_table(volume, i, layout->domains ? layout->domains[i] : "", reason);
    }
    if (error) {
        volume_close(volume);
        return error;
    }
    for (unsigned copy; (copy = disk_table_improve_control(disk_table)) < CONTROL_COPIES_MAX;)
        disk_table->control[copy].state = COPY_WHOLE;
    disk_table_heal(disk_table);
    disk_table_advance(disk_table);
    *designed = volume;
    return 0;
}

int volume_design(const char *name, struct disk *const *disks, unsigned disk_count,
                  const struct geometry *geometry, const struct volume_layout *layout,
                  struct volume **designed, char reason[REASON_MAX])
{
    int error = volume_sketch(disks, disk_count, geometry, layout, designed, reason);

    if (error)
        return error;
    struct volume *volume = *designed;

    volume->id = volume->disk_table.header.filesystem = random_number() | 1;
    snprintf(volume->name, sizeof volume->name, "%s", name);
    for (unsigned i = 0; i < disk_count; i++)
        volume->disk_table.disks[i].id = random_number() | 1;
    block_header_finish(&volume->disk_table.header);
    return 0;
}

/* Other programs keep signatures at both ends of a disk. */
int volume_erase(const struct volume *volume, struct drive *drive)
{
    void *zeros = memory_aligned(CONTROL_OFFSET);
    struct transfer transfer = {0};

    transfer_start_raw(&transfer, drive, DISK_WRITE, 0, zeros, CONTROL_OFFSET);
    transfer_start_raw(&transfer, drive, DISK_WRITE, drive->disk->size / BLOCK_BYTES * BLOCK_BYTES - MIB,
                       zeros, MIB);
    for (unsigned area = 0;
         area < AREAS_MAX && CONTROL_OFFSET + (area + 1) * area_bytes(&volume->geometry) <= drive->disk->size;
         area++)
        transfer_start_raw(&transfer, drive, DISK_WRITE,
                           CONTROL_OFFSET + area * area_bytes(&volume->geometry), zeros,
                           control_offset(&volume->geometry, CONTROL_ROOTS, (struct head_id){1}));
    int error = transfer_wait(&transfer);
    free(zeros);
    return error;
}

/* One after the other, so that a torn write leaves one whole. */
int volume_write_label(const struct volume *volume, struct drive *drive, uint64_t id)
{
    struct label_blocks *blocks = memory_new(sizeof *blocks);
    struct label *label = &blocks->label;
    struct transfer transfer = {0};
    int error = 0;

    *label = (struct label){
        .header = {.kind = BLOCK_LABEL, .filesystem = volume->id, .address = id, .size = sizeof *label},
        .geometry = volume->geometry};
    memcpy(label->name, volume->name, sizeof label->name);
    block_header_finish(&label->header);
    blocks->disk_table = volume->disk_table;
    drive_hold(drive);
    for (size_t i = 0; i < COUNT_OF(label_offsets) && !error; i++) {
        transfer_start_raw(&transfer, drive, DISK_TRY_WRITE, label_offsets[i], blocks,
                           (1 + divide_up(blocks->disk_table.header.size, BLOCK_BYTES)) * BLOCK_BYTES);
        error = transfer_wait(&transfer);
    }
    drive_release(drive);
    free(blocks);
    return error;
}

void volume_remove_label(struct drive *drive)
{
    uint8_t zeros[BLOCK_BYTES] = {0};
    struct transfer transfer = {0};

    for (size_t i = 0; i < COUNT_OF(label_offsets); i++)
        transfer_start_raw(&transfer, drive, DISK_TRY_WRITE, label_offsets[i], zeros, sizeof zeros);
    transfer_wait(&transfer);
}

int volume_probe_writing(struct drive *drive)
{
    uint8_t zeros[BLOCK_BYTES] = {0};
    struct transfer transfer = {0};

    transfer_start_raw(&transfer, drive, DISK_TRY_WRITE, PROBE_OFFSET, zeros, sizeof zeros);
    return transfer_wait(&transfer);
}

static bool label_valid(const struct label *label)
{
    return block_header_valid(&label->header, BLOCK_BYTES, BLOCK_LABEL, label->header.filesystem) &&
           label->header.size == sizeof *label && geometry_valid(&label->geometry) &&
           !label->name[VOLUME_NAME_MAX];
}

static int read_label_at(struct drive *drive, size_t place, struct label_blocks *blocks, size_t size)
{
    struct transfer transfer = {0};

    if (drive->disk->size < CONTROL_OFFSET)
        return -ENODATA;
    transfer_start_raw(&transfer, drive, DISK_READ_FAIL_FAST, label_offsets[place], blocks, size);
    int error = transfer_wait(&transfer);
    if (error)
        return error;
    return label_valid(&blocks->label) ? 0 : -ENODATA;
}

int volume_read_label(struct drive *drive, struct label *label)
{
    struct label_blocks blocks;
    int error = -ENODATA;

    drive_hold(drive);
    for (size_t i = 0; i < COUNT_OF(label_offsets) && error && error != -ETIMEDOUT; i++)
        error = read_label_at(drive, i, &blocks, BLOCK_BYTES);
    drive_release(drive);
    *label = error ? (struct label){0} : blocks.label;
    return error;
}

/* A disk that a scan has found, and its label. */
struct found_disk {
    struct drive *drive;
    struct label label;
    int error;
};

static void read_found_label(void *argument)
{
    struct found_disk *found_disk = argument;

    found_disk->error = volume_read_label(found_disk->drive, &found_disk->label);
}

/* All at once, so that disks which hang cost one wait between them. Free the result. */
static struct found_disk *scan_disks(uint64_t id, size_t *count, size_t *in_sight)
{
    struct disk **disks;
    struct wait_group fibers = {0};

    *in_sight = loop_platform()->find_disks(loop_platform(), &disks);
    struct found_disk *found_disks = memory_new(*in_sight * sizeof *found_disks);
    for (size_t i = 0; i < *in_sight; i++) {
        found_disks[i].drive = drive_new(disks[i]);
        fiber_start(&fibers, read_found_label, &found_disks[i]);
    }
    wait_group_wait(&fibers);
    free(disks);
    *count = 0;
    for (size_t i = 0; i < *in_sight; i++) {
        if (found_disks[i].error || found_disks[i].label.header.filesystem != id)
            drive_release(found_disks[i].drive);
        else
            found_disks[(*count)++] = found_disks[i];
    }
    return found_disks;
}

/* The disk's index in the disk table, if it has no drive yet; else DISK_MAX. */
static unsigned vacancy_for(const struct volume *volume, const struct found_disk *found_disk)
{
    disk_table_for_each (disk, &volume->disk_table) {
        unsigned index = disk_table_index(&volume->disk_table, disk);
        uint64_t size =
            disk->slabs_offset + (uint64_t)disk->slab_count * slab_blocks(&volume->geometry) * BLOCK_BYTES;

        if (!volume->drives[index] && disk->id == found_disk->label.header.address &&
            found_disk->drive->disk->size >= size)
            return index;
    }
    return DISK_MAX;
}

/* Of several paths to one disk, the first is taken. Taking it waits, and meanwhile its entry in the disk
 * table may get a drive, or be removed. */
static void attach(struct volume *volume, struct head_id head, struct found_disk *found_disks, size_t count)
{
    bool undrained = false;

    for (struct found_disk *found_disk = found_disks; found_disk < found_disks + count; found_disk++) {
        struct disk *seen = found_disk->drive->disk;
        bool wanted = vacancy_for(volume, found_disk) < DISK_MAX;
        int error = wanted ? seen->take(seen, head.number) : 0;
        unsigned index = vacancy_for(volume, found_disk);

        if (!wanted || error || index == DISK_MAX) {
            undrained |= error == -EBUSY && disk_table_current(&volume->disk_table, index);
            drive_release(found_disk->drive);
            continue;
        }
        volume->drives[index] = found_disk->drive;
        free(volume->paths[index]);
        volume->paths[index] = memory_copy(seen->path, strlen(seen->path) + 1);
    }
    volume->undrained = undrained;
    free(found_disks);
}

int volume_open(uint64_t id, struct head_id head, struct volume **opened, char reason[REASON_MAX])
{
    struct volume *volume = memory_new(sizeof *volume);
    struct label_blocks blocks;
    size_t count;
    size_t in_sight;
    struct found_disk *found_disks = scan_disks(id, &count, &in_sight);

    volume->id = id;
    uint16_t required = 0;

    for (size_t i = 0; i < count; i++)
        required |= found_disks[i].label.geometry.required_features;
    for (size_t i = 0; i < count * COUNT_OF(label_offsets); i++) {
        if (read_label_at(found_disks[i / COUNT_OF(label_offsets)].drive, i % COUNT_OF(label_offsets),
                          &blocks, sizeof blocks) ||
            !disk_table_valid(&blocks.disk_table, sizeof blocks.disk_table, id) ||
            disk_table_generation(&blocks.disk_table) <= disk_table_generation(&volume->disk_table))
            continue;
        volume->geometry = blocks.label.geometry;
        memcpy(volume->name, blocks.label.name, sizeof volume->name);
        volume_adopt(volume, &blocks.disk_table);
    }
    attach(volume, head, found_disks, count);
    if (!volume->disk_table.disk_count) {
        snprintf(reason, REASON_MAX, "none of the %zu disks in sight carries its label", in_sight);
        volume_close(volume);
        return -ENODEV;
    }
    if (required & ~LABEL_FEATURES_KNOWN) {
        snprintf(reason, REASON_MAX,
                 "its disks use features of a later version of lernas; upgrade this head");
        volume_close(volume);
        return -EPROTONOSUPPORT;
    }
    *opened = volume;
    return 0;
}

void volume_find_drives(struct volume *volume, struct head_id head)
{
    size_t count;
    struct found_disk *found_disks = scan_disks(volume->id, &count, &(size_t){0});

    attach(volume, head, found_disks, count);
}

struct drive *volume_find_candidate(const struct volume *volume, uint64_t id)
{
    struct drive *found = NULL;
    size_t count;
    struct found_disk *found_disks = scan_disks(volume->id, &count, &(size_t){0});

    for (size_t i = 0; i < count; i++) {
        if (!found && found_disks[i].label.header.address == id)
            found = found_disks[i].drive;
        else
            drive_release(found_disks[i].drive);
    }
    free(found_disks);
    return found;
}

void volume_close(struct volume *volume)
{
    for (unsigned i = 0; i < DISK_MAX; i++) {
        if (volume->drives[i])
            drive_release(volume->drives[i]);
        free(volume->paths[i]);
    }
    free(volume);
}
