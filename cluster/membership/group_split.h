/* Several groups over one, each with the same views, and its own messages in the one order. */
#pragma once

#include "base/group.h"

enum { GROUP_PARTS_MAX = 4 };

/* The group is joined once all its parts have been. They last as long as the process. */
void group_split(struct group *whole, struct group **parts, unsigned count);
