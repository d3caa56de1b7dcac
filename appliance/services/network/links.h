/* The second cluster link.
 *
 * lernasd, CTDB and keepalived know a head by one address, and a new connection would cost each of them a
 * recovery. So the addresses stay, and the route changes: while the first link to a head is broken, a host
 * route leads to its fixed address by way of its second one. That takes less time than TCP waits before it
 * sends a packet again, so no connection notices. corosync also knows both links itself.
 *
 * A thread probes each link to each head, and a probe tells how long ago its sender last heard one there. So
 * both ends of a link that fails in one direction see it, and both change their routes.
 */
#pragma once

#include "appliance/config/rows.h"

void links_reconcile(void);
void links_report(json_t *report);
