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

enum caller_activity { CALLER_OTHER, CALLER_WRITING, CALLER_IO_URING };

/* What the caller's system call is, which requests do not say. CALLER_OTHER if /proc does not show it. */
enum caller_activity request_activity(fuse_req_t request);

/* The rights that the caller needs to the FIFO or socket that it is looking up: all, if /proc does not tell.
 */
uint32_t request_rights_to_use(fuse_req_t request);

/* Call it once, with the session connected. */
void request_init_killing(void);

/* Between these two, a wait for a file that another head has ends with -EINTR if the caller is killed. Other
 * signals leave it waiting, since programs do not expect EINTR from a disk. */
void request_begin_killable(fuse_req_t request);
void request_end_killable(fuse_req_t request);

/* Call it often. The kernel tells only of a caller's first signal, which need not be the fatal one, and a
 * worker that is interrupted just before it waits does not notice. */
void request_interrupt_killed(void);

/* Sleeps before another attempt, longer each time; `pause` starts at 0. False if the caller has given up. */
bool request_wait(fuse_req_t request, unsigned *pause);

/* Each file below adds the operations that it implements. */
void attributes_add_operations(struct fuse_lowlevel_ops *operations);
void files_add_operations(struct fuse_lowlevel_ops *operations);
void locks_add_operations(struct fuse_lowlevel_ops *operations);
void names_add_operations(struct fuse_lowlevel_ops *operations);
void nodes_add_operations(struct fuse_lowlevel_ops *operations);
void xattrs_add_operations(struct fuse_lowlevel_ops *operations);
