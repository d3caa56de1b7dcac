/* The users and groups in a manifest (manifest.h). */
#pragma once

#include "appliance/admin/call/call.h"

/* `quotas` are the share's, as tree_export_quotas gives them: they tell who owns files. */
void manifest_add_people(struct call *call, const json_t *share, json_t *quotas, json_t *manifest);

/* In an edit. MANIFEST2 and MANIFEST3. */
bool manifest_take_people(struct call *call, const json_t *replica, const json_t *manifest);
