/* The versions of one file: what its path held in each snapshot, and holds now. */
#pragma once

#include "mds/admin/request.h"

admin_handler admin_file_versions;
/* Its part that runs on a view. */
admin_handler read_file_versions;
