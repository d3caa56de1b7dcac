/* Telling the filesystems that a head has been fenced, so that the space it could have written is used again.
 */
#pragma once

#include "base/ids.h"

/* The latest incarnation of that head's lernasd that the local lernasd knows of, or 0. */
uint64_t quarantine_life_of(struct head_id head);

/* Works in the background. If it fails, the quarantine lasts until the head returns. */
void quarantine_end(struct incarnation fenced);
