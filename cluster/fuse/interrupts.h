/* Killable waits: a program that is killed stops waiting for lernasd. */
#pragma once

#include "request.h"

/* Call it once, with the session connected. */
void interrupts_init(void);

/* Between these two, a wait for a file that another head has ends with -EINTR if the caller is killed. Other
 * signals leave it waiting, since programs do not expect EINTR from a disk. */
void interrupts_begin_killable(fuse_req_t request);
void interrupts_end_killable(fuse_req_t request);

/* Call it often. The kernel tells only of a caller's first signal, which need not be the fatal one, and a
 * worker that is interrupted just before it waits does not notice. */
void interrupts_wake_killed(void);
