/* Bringing offline files back: one recall for each, however many ask. A snapshot's file comes back into the
 * snapshot.
 */
#pragma once

#include "mds/services/archive.h"

enum { FAILED_RECALLS_MAX = 16 };

struct failed_recall {
    wire_handle file;
    uint64_t time; /* by the wall clock */
    int error;
};

struct recaller *recaller_new(void);
void recaller_free(struct mds *mds);

/* Has an offline file brought back, unless that is under way. -EINPROGRESS, or the error of a recent attempt.
 */
int archive_recall(struct mds *mds, const wire_handle *file);
/* Copies the failures that no later attempt has made good, the latest first. Returns how many. */
size_t archive_failed_recalls(const struct mds *mds, struct failed_recall failures[FAILED_RECALLS_MAX]);
