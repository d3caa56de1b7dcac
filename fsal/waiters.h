/* Requests for a lock that the core has refused.
 *
 * From Ganesha 6 on, a blocking one waits in a queue that an unlock on another head does not stir: NLM's for
 * ever, NFSv4's for two leases. So this tells Ganesha when the lock is free. It does not learn which requests
 * block, and Ganesha passes over the others. One that is refused again comes here again.
 */
#pragma once

#include "session.h"

void waiters_add(const struct lernas_handle *file, const struct lernas_lock *lock,
                 const fsal_lock_param_t *request);
