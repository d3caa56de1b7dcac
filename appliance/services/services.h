/* Reconciles every service once, in the order in which they start. None depends on a later one.
 *
 *   corosync -> configuration -> lernasd -> the records' tree -> an NFS server -> its address
 *                             \-> CTDB ---> smbd (which needs lernasd too)
 *
 * When one is lost, all that follow it are killed in the same iteration.
 */
#pragma once

#include "appliance/config/refusal.h"

bool services_init(const char *state_directory, const char *log_directory, struct refusal *refusal);

/* False once a shutdown is complete. */
bool services_reconcile(void);

/* Hands over the addresses, lets lernasd flush and hand over its roles, and withdraws from the cluster. */
void services_shut_down(void);

/* Withdraws likewise, then forgets the cluster. A head does this by itself when it has been removed. */
void services_leave_cluster(void);
