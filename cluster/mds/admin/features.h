/* Format features. Releases that do not know one cannot open a filesystem that has it, so only an admin
 * request turns it on. */
#pragma once

#include "mds/admin/request.h"

admin_handler admin_feature_list, admin_feature_enable;
