#include "appliance/services/storage/boot_disk.h"

#include <stdlib.h>
#include <sys/statvfs.h>

#include "appliance/config/paths.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/storage/daemon.h"
#include "appliance/services/supervision/timer.h"

/* It is filling once less than this is free, and less than a tenth. It has room again at twice that. */
#define LOW_BYTES GIB
enum { LOW_FRACTION = 10 };

static bool is_filling(void)
{
    static uint64_t look_at;
    static bool filling;
    struct statvfs space;

    if (!timer_due(&look_at, SECOND))
        return filling;

    char *directory = replica_path("");

    if (statvfs(directory, &space) == 0) {
        uint64_t low = MIN(LOW_BYTES, space.f_blocks * space.f_frsize / LOW_FRACTION);

        filling = space.f_bavail * space.f_frsize < (filling ? 2 * low : low);
    }
    free(directory);
    return filling;
}

void boot_disk_report(json_t *report)
{
    json_t *repaired = json_array();

    replica_add_repaired(repaired);
    if (row_flag(daemon_status(), "rosters_mended"))
        json_array_append_new(repaired, json_string(STATE_DISK_TABLES));
    json_object_set_new(report, "mended", repaired);
    json_object_set_new(report, "boot_disk_filling", json_boolean(is_filling()));
}
