/* Layouts: which ones some disks allow, what each would hold and survive, and which is proposed. */
#pragma once

#include "appliance/admin/call/call.h"

/* Rows of layout, copies, data_columns, bytes_usable, survives and proposed, for `disks`: rows of bytes and
 * domain. They last as long as the call. */
json_t *layouts_for(struct call *call, const json_t *disks);
/* Such rows for the arguments "disks" and "domains". */
json_t *layouts_measure_disks(struct call *call);

/* The row that the arguments "layout" and "copies" ask for; or NULL, having refused. */
const json_t *layouts_choose(struct call *call, const json_t *disks);
