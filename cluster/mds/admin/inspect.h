/* What is on the disks, in words. */
#pragma once

#include "mds/admin/request.h"

admin_handler admin_inspect;
