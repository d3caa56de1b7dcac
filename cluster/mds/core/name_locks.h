/* Name locks keep what a request has recalled from being granted again before it has run. Only a request
 * that has to wait takes them: all at once, in one global order.
 */
#pragma once

#include "mds/core/request.h"

struct name_locks *name_locks_new(void);
void name_locks_free(struct mds *mds);

/* Whether any request holds or waits for one. */
bool name_locks_in_use(const struct mds *mds);

void name_locks_want(struct request *request, const wire_handle *file, enum name_lock_kind kind,
                     enum rwlock_mode mode);
bool name_locks_available(const struct request *request);

/* Lets go of what is held, then waits for all that is wanted. */
void name_locks_take(struct request *request);
void name_locks_release(struct request *request);
