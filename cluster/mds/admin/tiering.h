/* Starting the jobs that move files to the archive, and back. */
#pragma once

#include "mds/admin/request.h"

admin_handler admin_tier_out, admin_tier_in, dry_run_tier_out, dry_run_tier_in;
