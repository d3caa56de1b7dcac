/* keepalived, which puts a service address on its interface and announces it. It does not choose where: each
 * address's VRRP instance is held in FAULT on every head but the one that membership has named. */
#pragma once

#include "appliance/config/rows.h"

/* `addresses` has an {id, address, interface} for each that this head could hold. With none, it is stopped.
 */
void keepalived_reconcile(const json_t *addresses);
bool keepalived_stopped(void);

/* Lets the address come to this head, or forbids it. */
void keepalived_allow(const char *address, bool allowed);

void keepalived_report(json_t *report);
