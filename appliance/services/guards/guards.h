/* The manager's guards. Data is safe without any of them (docs/internals/membership.md).
 *
 *   tie-breaker    lets one of two heads go on alone
 *   watchdog       resets this head if its manager hangs
 *   reservations   have the disks refuse a lost head's writes
 *   fence agents   reset a lost head from outside
 *
 * Each has a state in the head's report, under "guards": "off", "failing", or how it is working.
 */
#pragma once

#include "appliance/config/rows.h"

/* In every iteration until the head withdraws: in a cluster of two, a head that is flushing still needs the
 * tie-breaker's vote. */
void guards_reconcile(void);

/* Call it before corosync stops. True once every guard has stopped. */
bool guards_stop(void);

void guards_report(json_t *report);
