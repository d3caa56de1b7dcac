#include "appliance/services/storage/found_disks.h"

#include <fcntl.h>
#include <glob.h>
#include <linux/cdrom.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "appliance/config/text.h"
#include "appliance/config/unlocked.h"
#include "base/memory.h"
#include "volume/disk_table.h"

/* Opening another kind of file may do something, and the kernel logs each read of an empty drive. */
static int open_disk(const char *path)
{
    struct stat status;

    if (stat(path, &status) || !(S_ISBLK(status.st_mode) || S_ISREG(status.st_mode)))
        return -1;

    int descriptor = open(path, O_RDONLY | O_DIRECT | O_NONBLOCK | O_CLOEXEC);

    if (descriptor >= 0 && S_ISBLK(status.st_mode) && ioctl(descriptor, CDROM_GET_CAPABILITY, 0) >= 0) {
        close(descriptor);
        return -1;
    }
    return descriptor;
}

static bool read_exactly(int descriptor, void *data, size_t size, uint64_t offset)
{
    return pread(descriptor, data, size, (off_t)offset) == (ssize_t)size;
}

static void take_label(struct found_disk *disk, const uint8_t *blocks)
{
    const struct label *label = (const void *)blocks;
    const struct disk_table *table = (const void *)(blocks + BLOCK_BYTES);

    if (!block_header_valid(&label->header, BLOCK_BYTES, BLOCK_LABEL, label->header.filesystem) ||
        label->name[VOLUME_NAME_MAX])
        return;
    disk->label = *label;
    if (disk_table_valid(table, sizeof *table, label->header.filesystem) &&
        disk_table_generation(table) > disk_table_generation(&disk->table))
        memcpy(&disk->table, table, table->header.size);
}

/* Each lernasd locks the byte at its head's number. */
static bool is_held(int descriptor)
{
    struct flock lock = {.l_type = F_RDLCK, .l_whence = SEEK_SET, .l_start = 1, .l_len = HEAD_MAX};

    return fcntl(descriptor, F_OFD_GETLK, &lock) == 0 && lock.l_type != F_UNLCK;
}

bool found_disk_read(const char *path, struct found_disk *disk)
{
    static const uint64_t label_offsets[] = LABEL_OFFSETS;
    int descriptor = open_disk(path);

    *disk = (struct found_disk){.path = disk->path};
    if (descriptor < 0)
        return false;

    uint8_t *blocks = memory_aligned(CLUSTER_AREA_OFFSET);

    for (size_t i = 0; i < COUNT_OF(label_offsets); i++)
        if (read_exactly(descriptor, blocks, CLUSTER_AREA_OFFSET, label_offsets[i]))
            take_label(disk, blocks);
    if (found_disk_volume(disk) && read_exactly(descriptor, blocks, sizeof disk->area, CLUSTER_AREA_OFFSET))
        memcpy(&disk->area, blocks, sizeof disk->area);
    cluster_area_verify(&disk->area, found_disk_volume(disk));
    disk->held = is_held(descriptor);
    free(blocks);
    close(descriptor);
    text_repair_utf8(disk->label.name);
    for (unsigned slot = 0; slot < COPY_SLOTS; slot++)
        text_repair_utf8(disk->area.headers[slot].copy.cluster_name);
    return found_disk_volume(disk);
}

const struct copy_header *found_disk_header(const struct found_disk *disk)
{
    unsigned older = cluster_area_older_slot(&disk->area, disk->area.owner.owner.cluster);
    unsigned newer = older == 0 ? 1 : 0;
    const struct copy_header *header = &disk->area.headers[newer].copy;

    if (!header->generation)
        header = &disk->area.headers[older].copy;
    return header->generation ? header : NULL;
}

void *found_disk_body(const struct found_disk *disk, unsigned slot)
{
    const struct copy_header *header = &disk->area.headers[slot].copy;
    struct copy_extent extents[COPY_EXTENTS_MAX];
    unsigned count = cluster_area_extents(slot, header->size, extents);
    uint8_t *body = memory_aligned(COPY_BYTES_MAX);
    int descriptor = open_disk(disk->path);
    bool whole = descriptor >= 0;

    for (const struct copy_extent *extent = extents; whole && extent < extents + count; extent++)
        whole = read_exactly(descriptor, body + extent->body_offset, extent->size, extent->disk_offset);
    if (descriptor >= 0)
        close(descriptor);
    if (whole && checksum(body, header->size) == header->checksum)
        return body;
    free(body);
    return NULL;
}

static void add_disk(struct found_disks *found, const char *path)
{
    struct found_disk disk = {0};

    if (!found_disk_read(path, &disk))
        return;
    found_for_each (other, found)
        if (other->label.header.address == disk.label.header.address)
            return;
    disk.path = text_format("%s", path);
    APPEND(found->disks, found->count) = disk;
}

struct found_disks found_disks_scan(const json_t *patterns)
{
    json_t *all = unlocked_patterns(patterns);
    struct found_disks found = {0};

    rows_for_each (pattern, all) {
        glob_t paths = {0};

        (void)glob(json_string_value(pattern), 0, NULL, &paths);
        for (size_t i = 0; i < paths.gl_pathc; i++)
            add_disk(&found, paths.gl_pathv[i]);
        globfree(&paths);
    }
    json_decref(all);
    return found;
}

bool found_disk_has_left(const char *path, uint64_t volume)
{
    struct found_disk disk = {0};
    int descriptor = found_disk_read(path, &disk) ? -1 : open_disk(path);

    if (descriptor < 0)
        return false;

    struct cluster_area *area = memory_aligned(sizeof *area);
    bool has_left = read_exactly(descriptor, area, sizeof *area, CLUSTER_AREA_OFFSET);

    cluster_area_verify(area, volume);
    has_left &= area->owner.owner.cluster || area->heartbeat.heartbeat.life;
    free(area);
    close(descriptor);
    return has_left;
}

void found_disks_free(struct found_disks *found)
{
    found_for_each (disk, found)
        free(disk->path);
    free(found->disks);
    *found = (struct found_disks){0};
}
