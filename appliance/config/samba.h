/* What the installed Samba can do, and what it must be told of a change. */
#pragma once

#include "appliance/config/rows.h"

bool samba_has_persistent_handles(void);

/* Whether smbd is to run with them, for these shares. It learns that only as it starts. */
bool samba_needs_persistent_handles(const json_t *shares);

/* smbd settles these settings when a client connects to a share, so a change to them takes a new
 * connection. */
bool samba_terms_differ(const json_t *old_share, const json_t *share);
