/* What the core and the job scheduler are given, so that they reach the features above them. */
#pragma once

#include "mds/core/hooks.h"
#include "mds/maintenance/jobs.h"

extern const struct mds_hooks mds_feature_hooks;
extern const struct job_runners mds_job_runners[JOB_KINDS];
