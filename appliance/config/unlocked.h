/* While an encrypted disk is unlocked, a link leads to its plain contents. The link's name is the disk's
 * path, with commas for slashes. Only lernasd and the tie-breaker use it; people see the disk's own path. */
#pragma once

#include "appliance/config/paths.h"
#include "appliance/config/rows.h"

#define UNLOCKED_DIRECTORY RUN_DIRECTORY "/unlocked"
#define UNLOCKED_PATTERN UNLOCKED_DIRECTORY "/*"

/* How lernas-crypt begins the line that says that it has tried every disk. */
#define SETTLED_LINE "settled "

/* In the header of each disk that lernas has encrypted. */
#define LUKS_SUBSYSTEM "lernas"

/* Free each result. unlocked_disk gives NULL for any other path than a link's. */
char *unlocked_link(const char *disk);
char *unlocked_disk(const char *link);
/* The disk's link if it has one, or else its own path. */
char *unlocked_device(const char *disk);

bool unlocked_has(const char *disk);

/* A new list: those patterns, and the one for the links. */
json_t *unlocked_patterns(const json_t *patterns);
