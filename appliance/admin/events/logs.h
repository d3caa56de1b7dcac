/* The event log and the audit log: what happened to the cluster, and who asked for what.
 *
 * Each is a file of JSON lines in the state directory, of which the newest LOG_ENTRIES_KEPT are kept. An
 * event is what this head saw. An audit entry is sent to every head that is up, so it outlives the one that
 * was asked. A head that comes into the quorum gets from the others what it has missed of both.
 */
#pragma once

#include "appliance/admin/call/call.h"

enum { LOG_ENTRIES_KEPT = 1000 };

void logs_init(void);
void logs_catch_up(void);

/* `level` is "good", "warning" or "bad". `subject` is the same for all events about one thing. */
void logs_add_event(const char *subject, const char *level, const char *text);

/* The same on every head, for something that only this one sees. */
void logs_announce_event(const char *subject, const char *level, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* Enters a finished call, if it was meant to change something and its caller is known. */
void logs_add_audit(const struct call *call, bool done);
