#include "store/capacity.h"

#include <stdio.h>

#include "store/grants.h"
#include "volume/labels.h"

bool capacity_allows(unsigned disk_count, struct planned_layout layout, char *reason, size_t size)
{
    char why[REASON_MAX] = "";
    int error = volume_check_layout(
        disk_count, &(struct volume_layout){layout.copies, .data_columns = layout.data_columns}, why);

    snprintf(reason, size, "%s", why);
    return !error;
}

static void stay_open(struct disk *disk)
{
    (void)disk;
}

/* It lays a volume over disks that are only sizes. */
uint64_t capacity_bytes(const struct planned_disk *disks, unsigned disk_count, struct planned_layout layout)
{
    struct disk models[DISK_MAX];
    struct disk *pointers[DISK_MAX] = {0};
    const char *domains[DISK_MAX];
    char reason[REASON_MAX];
    struct volume *volume;

    assert(disk_count <= DISK_MAX);
    for (unsigned i = 0; i < disk_count; i++) {
        models[i] = (struct disk){.path = "", .size = disks[i].bytes, .close = stay_open};
        pointers[i] = &models[i];
        domains[i] = disks[i].domain;
    }
    struct geometry geometry = volume_plan(pointers, disk_count);

    if (volume_sketch(pointers, disk_count, &geometry,
                      &(struct volume_layout){layout.copies, false, domains, layout.data_columns}, &volume,
                      reason))
        return 0;
    uint64_t bytes = store_capacity_bytes(volume);

    volume_close(volume);
    return bytes;
}
