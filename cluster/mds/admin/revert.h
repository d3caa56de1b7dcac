/* Making one path as it was in a snapshot: a file that has changed gives way to a clone, and what is gone
 * comes back. A directory that is there stays as it is. A request that is sent again just goes on. */
#pragma once

#include "mds/admin/request.h"

admin_handler admin_file_revert;
