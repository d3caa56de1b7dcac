/* The requests that show and change a volume's disks. What takes long is checked here, and left to a job. */
#pragma once

#include "mds/admin/request.h"

admin_handler admin_volume_show, admin_disk_remove, dry_run_disk_remove, admin_rebalance, admin_disk_add,
    admin_disk_set, admin_volume_grow, admin_scrub, admin_damage_list;
