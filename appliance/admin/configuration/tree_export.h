/* Fetches the settings of tree_settings.h from the filesystems. */
#pragma once

#include "appliance/admin/call/call.h"

/* A share's entries of "quota-list", each under its heading in an export. NULL, having refused. */
json_t *tree_export_quotas(struct call *call, const json_t *share, const char *name_in_export);

/* The set of all shares. An export must be possible on the worst day too, so a filesystem that does not
 * answer is left out, and a sentence on that is appended to `warnings`. Both last as long as the call's
 * copy. */
json_t *tree_export_all(struct call *call, json_t *warnings);
