/* Supervises lernasd. A thread polls its status, so that a lernasd that hangs cannot block the event loop. */
#pragma once

#include "appliance/config/rows.h"

/* Holds NFSv4 recovery records, in the first filesystem. No other share can have a colon in its name. */
#define RECORDS_SHARE "lernas:records"

void daemon_init(void);

/* Keeps lernasd running and configured while this head has a quorum. It is started only if `may_start`. */
void daemon_reconcile(bool may_start);
/* Has lernasd write CONFIG_COPY_FILE, which holds that generation, to its volumes. With 0 it writes none. */
void daemon_set_config_copy(int64_t generation);

/* Lets lernasd flush and hand over. True once it has gone. */
bool daemon_stop(void);

bool daemon_running(void);

/* Whether this incarnation has come to serve the first filesystem, and has tried all of the others. It is
 * false for at least one iteration between incarnations. */
bool daemon_ready(void);

/* Whether lernasd has the present configuration, and has tried each filesystem in it. */
bool daemon_configured(void);

/* Whether it runs with an earlier configuration, and so with earlier gates. Meanwhile no file server is to
 * take up a change. */
bool daemon_is_behind(void);

/* The names of the filesystems that this incarnation has come to serve. */
json_t *daemon_filesystems(void);

/* lernasd's latest answer (docs/programming/daemon.md), or NULL. A disk that it reaches through a link
 * (config/unlocked.h) has its own path there, and is "encrypted". */
json_t *daemon_status(void);
/* Whether this head is the metadata server of `filesystem`, which is one of those in the status. */
bool daemon_is_metadata_server(const json_t *filesystem);
/* The paths of all volumes' disks, as lernasd here knows them. Release the result. */
json_t *daemon_disk_paths(bool failed_too);

/* Waits up to two seconds for a new answer. The event loop must not call it. */
void daemon_refresh(void);

void daemon_report(json_t *report);
/* A new object with the fields of this head's report that change all the time (reports.h). */
json_t *daemon_figures(void);
/* Whether one of lernasd's counters is the highest value so far, where the others are sums. */
bool daemon_counter_is_peak(const char *name);
