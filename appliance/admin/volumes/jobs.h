/* Starting a long job of a metadata server, and waiting for it. */
#pragma once

#include "appliance/admin/call/call.h"

/* Answers with the job as it ends. A caller that goes away ends the wait, but not the job. */
bool jobs_await(struct call *call, const char *filesystem, int64_t id);

/* Answers for a request that may have started a job: by saying `begun`, or with the argument "wait" by how
 * the job ends. `answer` is NULL if the request was refused. */
bool jobs_follow(struct call *call, const char *filesystem, const json_t *answer, const char *begun);
/* call_share_request, then jobs_follow. */
bool jobs_start_on_share(struct call *call, json_t *request, const char *begun);
