/* The metrics that only the metadata servers know: of each share, quota and snapshot schedule.
 *
 * A request to a metadata server may wait for as long as a failover or a disk does, and a scrape matters most
 * just then. So a thread makes the survey, and a scrape goes on without it if it is late.
 */
#pragma once

#include <stdbool.h>
#include <stdio.h>

/* Starts a survey, unless one runs, and gives up the lock for up to 3 s. If it is not done by then, the one
 * before it is written, unless that is over five minutes old. Directories' quotas have their paths as
 * labels. */
void metrics_write_survey(FILE *out, bool with_directories);
