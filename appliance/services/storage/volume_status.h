/* The state of each volume, for "status" and the events, which must never wait for a metadata server.
 *
 * The head that has that role asks its own lernasd every second, and puts the answers into its report:
 *
 *   copies, layout, chunks_degraded, chunks_lost, disks   as "volume-show" gives them
 *   format          1 or 2; a manager of the earlier release leaves it out
 *   jobs            those that have not ended, and the newest of each kind that has
 *   damaged         how many ranges of files are good on no copy
 *   damaged_files   the first few of them
 */
#pragma once

#include "appliance/config/rows.h"

#define FORMAT_2_FEATURE "format-2"

void volume_status_init(void);
void volume_status_report(json_t *report);

/* The latest status of a filesystem's volume, or NULL while it has no metadata server. It lasts while the
 * lock is held. */
json_t *volume_status_of(const char *filesystem);

/* Whether this head is the filesystem's metadata server, and serves. At most one head is. */
bool volume_status_served_here(const char *filesystem);

bool job_has_ended(const json_t *job);

/* A new row: the job as "job-list" gives it, with its "filesystem", its "progress", a "note", and readable
 * times. */
json_t *job_describe(const json_t *job, const char *filesystem);
