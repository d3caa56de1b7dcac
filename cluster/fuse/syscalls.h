/* The system call behind a request. FUSE does not tell it, so it is read from /proc. */
#pragma once

#include "request.h"

enum caller_activity { CALLER_OTHER, CALLER_WRITING, CALLER_IO_URING };

/* What kind of system call the caller is in. CALLER_OTHER if /proc does not show it. */
enum caller_activity syscall_activity(fuse_req_t request);

/* The rights that the caller needs to the FIFO or socket that it is looking up: all, if /proc does not
 * tell. */
uint32_t syscall_rights_needed(fuse_req_t request);
