/* What every request from the kernel needs: the session with lernasd, the caller, and a way to answer. */
#pragma once

#include "lernas.h"

#include <fuse_lowlevel.h>

extern struct lernas *session;

/* lernasd has gone, and unstable writes with it. Exiting fails every open file, so no fsync can succeed. */
_Noreturn void request_lose_session(void);

/* NULL for root. Valid until this thread calls again. */
const struct lernas_identity *request_caller(fuse_req_t request);

/* The caller, for "lernas lock list". Valid until this thread calls again. */
const char *request_label(fuse_req_t request);

/* 0 if the caller has all of `rights`, else -EACCES. */
int request_check(fuse_req_t request, const struct lernas_handle *file, uint32_t rights);

/* Answers with a result of liblernas. */
void request_answer(fuse_req_t request, ssize_t result);

/* Sleeps before another attempt, longer each time; `pause` starts at 0. False if the caller has given up. */
bool request_wait(fuse_req_t request, unsigned *pause);
