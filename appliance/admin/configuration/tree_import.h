/* Brings the filesystems in line with an import's settings of tree_settings.h.
 *
 * They are not part of the configuration's one atomic change: a share's tree must be there first. So each is
 * set by itself afterwards, one that fails does not stop the others, and importing again completes the rest.
 */
#pragma once

#include "appliance/admin/call/call.h"

/* In the edit: turns the names of users and groups into ids, and refuses unknown ones and repeated quotas. */
bool tree_import_resolve(struct call *call, const json_t *set);

/* Adds an effect (preview.h) for each setting that differs from the set, and with `really` sets it. Returns a
 * sentence for each that cannot be set. The list lasts as long as the call's copy. */
json_t *tree_import_follow(struct call *call, const json_t *set, bool really);

/* The same for one row of shares, which is to have exactly these quotas. */
json_t *tree_import_follow_share(struct call *call, const json_t *share, int64_t undelete_seconds,
                                 const json_t *quotas);
