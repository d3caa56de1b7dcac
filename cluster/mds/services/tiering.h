/* The job that moves a share's files to the archive, or brings them back. */
#pragma once

#include "mds/maintenance/jobs.h"

/* The job's arguments. */
enum { TIER_OUT, TIER_TOP, TIER_IDLE_SECONDS, TIER_MIN_BYTES, TIER_UNTIL_PERCENT, TIER_MOVED };

job_runner run_tier;

/* The pass with which a job that has these arguments begins. */
uint32_t tiering_first_phase(const struct job_record *record);
/* For a procedure: adds up the files that such a job's last pass may take. */
int tiering_count(struct request *request, const struct job_record *record, uint64_t *files, uint64_t *bytes);
