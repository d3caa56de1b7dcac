/* When data and tree nodes trade space (store/trade.h): at once for a request that has found none, and in the
 * background before it comes to that.
 */
#pragma once

#include "mds/core/hooks.h"

struct trader *trader_new(void);
/* A fiber. */
void trader_run(void *mds);
void trader_find_room(struct mds *mds, enum shortage shortage);
