/* Finding files by a part of their name, in any case and Unicode form. A search of a share also finds the
 * names that only its snapshots still have. */
#pragma once

#include "mds/admin/request.h"

/* On a view. */
admin_handler read_file_search;
