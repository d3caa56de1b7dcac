/* Giving back what the metadata server recalls: tokens, space or quota; or raising a snapshot barrier. */
#pragma once

#include "head/mount/mount.h"

/* It does not wait. A fiber does the work, and answers the server. */
void recall_start(struct mount *mount, const wire_recall *recall);
