/* Samba, and CTDB under it. CTDB runs while this head has a quorum, and smbd while it can serve files as
 * well. Both stay up on a drained head, since a change among CTDB's nodes pauses every head's opens. */
#pragma once

#include "appliance/config/rows.h"

void smb_reconcile(bool in_quorum, bool can_serve);

/* Stops both, with a moment for smbd to close its files. True once they have gone. */
bool smb_stop(void);

/* Whether smbd takes connections; and whether it should have done so for a long while. */
bool smb_ready(void);
bool smb_failing(void);

/* Whether smbd has been told of the present shares. */
bool smb_configured(void);

void smb_report(json_t *report);
