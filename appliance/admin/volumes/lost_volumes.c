#include "appliance/admin/volumes/lost_volumes.h"

#include "appliance/services/replication/replica.h"
#include "appliance/services/storage/found_disks.h"
#include "appliance/services/supervision/event_loop.h"
#include "appliance/services/supervision/timer.h"

/* A disk may hang, and a status must not. */
#define SCAN_WAIT SECOND

static struct {
    json_t *volumes;
    bool scanning;
} lost;

static void *scan(void *patterns)
{
    struct found_disks found = found_disks_scan(patterns);
    json_t *volumes = json_array();

    found_for_each (disk, &found) {
        const struct copy_header *header = found_disk_header(disk);
        json_t *row = json_pack("{s:s?, s:s}", "cluster", header ? header->cluster_name : NULL, "volume",
                                disk->label.name);
        bool listed = !header;

        rows_for_each (other, volumes)
            listed |= json_equal(other, row);
        if (!listed)
            json_array_append(volumes, row);
        json_decref(row);
    }
    found_disks_free(&found);
    json_decref(patterns);
    manager_lock();
    value_replace(&lost.volumes, volumes);
    lost.scanning = false;
    event_loop_wake();
    manager_unlock();
    return NULL;
}

json_t *lost_volumes(void)
{
    uint64_t deadline = monotonic_now() + SCAN_WAIT;

    if (json_array_size(replica_table("filesystems")))
        return json_array();
    if (!lost.scanning) {
        json_t *patterns = json_deep_copy(json_object_get(replica_table("cluster"), "disk_patterns"));

        lost.scanning = thread_start(scan, patterns);
        if (!lost.scanning)
            json_decref(patterns);
    }
    while (lost.scanning && event_loop_await(deadline))
        continue;
    return lost.volumes ? json_deep_copy(lost.volumes) : json_array();
}

json_t *lost_volumes_hint(void)
{
    json_t *volumes = lost_volumes();
    const json_t *first = json_array_get(volumes, 0);
    json_t *hint = first ? json_sprintf("the disks of volume \"%s\" of cluster \"%s\" are in sight, with its "
                                        "files; \"lernas cluster recover\" brings that cluster back",
                                        row_text(first, "volume"), row_text(first, "cluster"))
                         : NULL;

    json_decref(volumes);
    return hint;
}
