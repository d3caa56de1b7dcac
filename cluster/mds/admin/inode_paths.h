/* The request "inode-paths": from files' numbers to their paths. */
#pragma once

#include "mds/admin/request.h"

admin_handler admin_inode_paths;
