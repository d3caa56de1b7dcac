/* The filesystem that an operation is about. */
#pragma once

#include "appliance/admin/call/call.h"

/* The name of the filesystem that the argument "filesystem" names, or else of the first; or NULL, having
 * refused. */
const char *filesystems_choose(struct call *call);

/* Refuses, with the blame on `field`, unless the filesystem has that format. `what` is plural. */
bool filesystems_need_format_2(struct call *call, const char *filesystem, const char *field,
                               const char *what);
