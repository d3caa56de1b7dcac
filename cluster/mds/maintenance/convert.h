/* The job that follows the switch to format 2: it has every row of the chunk table written anew, as runs.
 * Rows of either kind can be read, so the volume is whole at each step. */
#pragma once

#include "mds/maintenance/jobs.h"

job_runner run_convert;
