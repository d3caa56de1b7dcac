/* Having files written again: for the copies that their share now asks for, or so that their blocks lie
 * together. */
#pragma once

#include "mds/maintenance/jobs.h"

/* Within an order's transaction, for a share that may have blocks with other copies than it asks for. It
 * saves the share. */
int rewrite_mixed(struct order *order, struct share *share);
