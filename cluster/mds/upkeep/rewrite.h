/* Having files written again: for the copies that their share now asks for, or so that their blocks lie
 * together. */
#pragma once

#include "mds/upkeep/jobs.h"

/* Within an order's transaction. */
int rewrite_order(struct order *order, const struct share *share, bool defragment);
