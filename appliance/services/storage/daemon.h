/* lernasd. A thread of this module asks it how it is, so that a lernasd that hangs holds up no turn. */
#pragma once

#include "appliance/config/rows.h"

/* In the first filesystem. No administrator's share can have a colon in its name. */
#define RECORDS_SHARE "lernas:records"

void daemon_init(void);

/* Keeps lernasd running and configured while this head has a quorum. */
void daemon_reconcile(void);

/* Lets lernasd flush and hand over. True once it has gone. */
bool daemon_stop(void);

bool daemon_running(void);

/* Whether this incarnation has come to serve the first filesystem, and has tried all of the others. It is
 * false for at least one turn between incarnations. */
bool daemon_ready(void);

/* Whether lernasd has the present configuration, and has tried each filesystem in it. */
bool daemon_configured(void);

/* The names of the filesystems that this incarnation has come to serve. */
json_t *daemon_filesystems(void);

/* lernasd's latest answer (docs/programming/daemon.md), or NULL. */
json_t *daemon_status(void);

/* Waits up to two seconds for a new answer. Not for turns. */
void daemon_refresh(void);

void daemon_report(json_t *report);
