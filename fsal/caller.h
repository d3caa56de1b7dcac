/* Whom the request in hand acts for.
 *
 * AUTH_SYS carries 16 groups at most. So a user whom this head knows also has the groups that the head knows
 * of. One whom it does not know has those sent, where Ganesha's own Manage_Gids would refuse the request.
 */
#pragma once

#include "session.h"

/* Valid until this thread calls again. */
const struct lernas_identity *caller(void);

/* Gives the request those groups, for the checks that Ganesha makes by itself, such as that of a chgrp. They
 * are the thread's. */
void caller_find_groups(void);

/* Makes them the request's own, before it is put aside: another thread will go on with it. */
void caller_keep_groups(void);

/* The client's own address. */
const char *caller_address(void);

/* For "lernas lock list": whose a lock is, or with no `owner` an open. Valid until this thread calls again.
 */
const char *caller_label(const state_owner_t *owner);
