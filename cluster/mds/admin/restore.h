/* Bringing files back from the trash. A request that is sent again just goes on. */
#pragma once

#include "mds/admin/request.h"

admin_handler admin_undelete_restore, dry_run_undelete_restore;
