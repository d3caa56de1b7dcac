/* Scrubbing: reading every copy of every node and block, a leaf at a time. What several trees share is read
 * once.
 */
#pragma once

#include "mds/maintenance/jobs.h"

job_runner run_scrub;
