/* CTDB, which keeps Samba's cluster state. It follows our membership: it runs only while this head has a
 * quorum, only members can connect to it, and its cluster lock is a role (cluster_lock.h). */
#pragma once

#include "appliance/config/rows.h"

/* `in_use`: smbd may have clients, so a restart is the last resort. */
void ctdb_reconcile(bool in_use);

/* True once it has gone. */
bool ctdb_stop(void);

/* It is false for at least one iteration between two runs. */
bool ctdb_running(void);

/* Its first recovery is over. A program that asks for a database sooner is put off until just after a
 * recovery, and if that is still too soon, until the next one or for two minutes. */
bool ctdb_ready(void);

void ctdb_report(json_t *report);
