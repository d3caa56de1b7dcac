/* Listing, pausing, resuming and cancelling jobs. */
#pragma once

#include "mds/admin/request.h"

admin_handler admin_job_list, admin_job_pause, admin_job_resume, admin_job_cancel;
