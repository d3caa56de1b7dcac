/* The two records that a head keeps for administrators: what befell the cluster, and who asked for what.
 *
 * Each is a file of JSON lines in the state directory, of which the newest LOGBOOK_ENTRIES are kept. An event
 * is what this head saw. An audit entry is sent to every head that is up, so it outlives the one that was
 * asked. A head that comes into the quorum gets from the others what it has missed of both.
 */
#pragma once

#include "appliance/admin/call/call.h"

enum { LOGBOOK_ENTRIES = 1000 };

void logbook_init(void);
void logbook_tend(void);

/* `level` is "good", "warning" or "bad". `subject` is the same for all events about one thing. */
void logbook_event(const char *subject, const char *level, const char *text);

/* Enters a finished call, if it was meant to change something and its caller is known. */
void logbook_audit(const struct call *call, bool done);
