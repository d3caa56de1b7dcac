/* Listing a share's snapshots, with the space that they hold. */
#pragma once

#include "mds/admin/request.h"

admin_handler admin_snapshot_list;
/* On a view: the list with each one's space; and what deleting one would free, for its dry run. */
admin_handler read_snapshot_list, read_snapshot_holdings;
