/* The paths of a dm-multipath disk. */
#pragma once

#include <glob.h>
#include <stdbool.h>

/* False for any other device or file. Else `paths` has the devices, such as /dev/sda, and is for
 * globfree(3). */
bool multipath_find_paths(const char *disk, glob_t *paths);
