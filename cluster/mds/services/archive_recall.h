/* Bringing offline files back: one recall for each, however many ask. A snapshot's file comes back into the
 * snapshot.
 */
#pragma once

#include "mds/services/archive.h"

/* Has an offline file brought back, unless that is under way. -EINPROGRESS, or the error of a recent attempt.
 */
int archive_recall(struct mds *mds, const wire_handle *file);
