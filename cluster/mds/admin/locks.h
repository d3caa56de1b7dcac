/* Listing and breaking locks. */
#pragma once

#include "mds/admin/request.h"

admin_handler admin_lock_list, admin_lock_break;
