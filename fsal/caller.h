/* Whom the request in hand acts for.
 *
 * AUTH_SYS carries 16 groups at most. So a user whom this head knows also has the groups that the head knows
 * of. One whom it does not know has those sent, where Ganesha's own Manage_Gids would refuse the request.
 */
#pragma once

#include "session.h"

/* Valid until this thread calls again. */
const struct lernas_identity *caller(void);
