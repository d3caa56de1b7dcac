/* What a commit does to its file, however it has reached the server. */
#pragma once

#include "mds/core/request.h"

enum commit_source {
    FROM_CALL,   /* nothing is acknowledged yet, so the head may be told to do it another way */
    FROM_LOG,    /* it may have been acknowledged */
    FROM_REPLAY, /* likewise, and the head's tokens may be unknown */
};

/* Within a transaction, for a regular file that is not FILE_TRIMMING. The caller saves the file. */
int commit_apply(struct request *request, wire_attributes *file, const wire_commit *commit,
                 enum commit_source source);
