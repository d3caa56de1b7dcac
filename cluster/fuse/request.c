#include "request.h"

#include "base/log.h"
#include "base/macros.h"

#include <errno.h>
#include <stdio.h>
#include <unistd.h>

#define FIRST_PAUSE_MICROSECONDS 1000U
#define LONGEST_PAUSE_MICROSECONDS 100000U

struct lernas *session;

void request_lose_session(void)
{
    log_error("lernasd has gone; the mount is dead until lernas-fuse is started again");
    _exit(1);
}

const struct lernas_identity *request_caller(fuse_req_t request)
{
    static _Thread_local gid_t groups[LERNAS_GROUPS_MAX];
    static _Thread_local struct lernas_identity identity;

    const struct fuse_ctx *context = fuse_req_ctx(request);
    if (context->uid == 0 && context->gid == 0)
        return NULL;
    /* It fails for a process that has exited, or is in another pid namespace. */
    int count = fuse_req_getgroups(request, LERNAS_GROUPS_MAX, groups);
    identity = (struct lernas_identity){.uid = context->uid,
                                        .gid = context->gid,
                                        .group_count = (uint32_t)MIN(MAX(count, 0), LERNAS_GROUPS_MAX),
                                        .groups = groups};
    return &identity;
}

const char *request_label(fuse_req_t request)
{
    static _Thread_local char label[64];

    const struct fuse_ctx *context = fuse_req_ctx(request);
    snprintf(label, sizeof label, "fuse local uid %u pid %d", context->uid, context->pid);
    return label;
}

int request_check(fuse_req_t request, const struct lernas_handle *file, uint32_t rights)
{
    uint32_t held;
    int error = lernas_rights(session, request_caller(request), file, &held);
    if (error)
        return error;
    return rights & ~held ? -EACCES : 0;
}

void request_answer(fuse_req_t request, ssize_t result)
{
    if (result == -ENOTCONN)
        request_lose_session();
    fuse_reply_err(request, result < 0 ? (int)-result : 0);
}

bool request_wait(fuse_req_t request, unsigned *pause)
{
    *pause = MIN(MAX(2 * *pause, FIRST_PAUSE_MICROSECONDS), LONGEST_PAUSE_MICROSECONDS);
    usleep(*pause);
    return !fuse_req_interrupted(request) &&
           !fuse_session_exited(*(struct fuse_session **)fuse_req_userdata(request));
}
