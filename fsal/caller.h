/* The user and client that the current request acts for.
 *
 * AUTH_SYS carries 16 groups at most. So if this head knows the user, the groups that it knows of are
 * added. An unknown user keeps the groups that were sent, whereas Ganesha's own Manage_Gids would refuse
 * the request.
 */
#pragma once

#include "session.h"

/* Valid until this thread calls again. */
const struct lernas_identity *caller(void);

/* Gives the request those groups, for the checks that Ganesha makes by itself, such as that of a chgrp.
 * They are stored in this thread's buffer. */
void caller_find_groups(void);

/* Copies them into the request. Call it before the request goes to another thread. */
void caller_keep_groups(void);

/* The client's own address. */
const char *caller_address(void);

/* For lernas_set_origin. A thread that works without a request borrows the origin that it is lent. */
bool caller_tell_origin(struct lernas_origin *origin);
void caller_lend_origin(const struct lernas_origin *origin);

/* The label in "lernas lock list" of a lock, or with no `owner` of an open. Valid until this thread calls
 * again. */
const char *caller_label(const state_owner_t *owner);
