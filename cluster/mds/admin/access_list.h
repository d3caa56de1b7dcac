/* Reading a share's file audit. */
#pragma once

#include "mds/admin/request.h"

admin_handler admin_access_list;
