/* Heads with different versions of Samba, as in a rolling update.
 *
 * CTDB admits one version, and two clusters of it would not see each other's locks and leases.
 *
 * SAMBA1. Only the heads with the oldest version among the members run CTDB and smbd. The others stand by,
 *         and leave the service addresses to those. The first release knows nothing of this, but it is the
 *         oldest.
 * SAMBA2. Their CTDB hears only from heads that have reported the same version.
 */
#pragma once

#include "appliance/config/rows.h"
#include "base/ids.h"

/* Whether this head's version is known, and every member has reported. */
bool samba_versions_known(void);

/* A member that has an older Samba than this head, or NULL. */
const json_t *samba_older_head(void);

bool samba_same_as(struct head_id head);

void samba_version_report(json_t *report);
