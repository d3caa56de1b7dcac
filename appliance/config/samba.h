/* What the installed Samba can do. All heads have the same, since CTDB admits no other. */
#pragma once

#include "appliance/config/rows.h"

bool samba_has_persistent_handles(void);

/* Whether smbd is to run with them, for these shares. It learns that only as it starts. */
bool samba_needs_persistent_handles(const json_t *shares);
