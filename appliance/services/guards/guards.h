/* The manager's guards. Data is safe without any of them (docs/internals/membership.md).
 *
 *   tie-breaker    lets one of two heads go on alone
 *   watchdog       resets this head if its manager hangs
 *   reservations   have the disks refuse a lost head's writes
 *   fence agents   reset a lost head from outside
 *
 * Each has a word in the head's report, under "guards": "off", "failing", or how it is working.
 */
#pragma once

#include "appliance/config/rows.h"

/* In every turn until the head withdraws: one of two needs its vote while it flushes. */
void guards_reconcile(void);

/* Before corosync stops. True once they all have. */
bool guards_stop(void);

void guards_report(json_t *report);
