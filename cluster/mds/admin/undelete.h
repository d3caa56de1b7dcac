/* Listing and emptying the trash. */
#pragma once

#include "mds/admin/request.h"

admin_handler admin_undelete_purge, admin_undelete_list;
