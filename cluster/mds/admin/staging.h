/* The two ends of a transfer at its target: preparing the staging tree, and publishing it. */
#pragma once

#include "mds/admin/request.h"

admin_handler admin_replica_begin, admin_replica_publish, admin_replica_confirm;
