/* Exactly once. A request that changes something records its answer in the same transaction. A head uses a
 * slot again only once it has that answer, so a request that is sent again finds its own record, or none. A
 * request that failed has changed nothing, and may as well run again. */
#pragma once

#include "mds/core/request.h"

/* Returns 1 if the request was served before, and gives it that answer; else 0 or an error. */
int replies_find(struct request *request);
int replies_record(struct request *request);
