/* Keeps up the totals that have taken longer to count than a caller would wait: it finishes their count, and
 * repeats it now and then. All others are counted when they are asked for. */
#pragma once

#include <jansson.h>

#include "mds/core/server.h"

struct totals_upkeep *totals_upkeep_new(void);
void totals_upkeep_free(struct mds *mds);

/* For the fields of a "file-show" or a "file-shares". */
void totals_upkeep_add(struct mds *mds, json_t *fields);
