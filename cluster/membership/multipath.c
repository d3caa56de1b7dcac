#include "membership/multipath.h"

#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include "base/text.h"

static bool is_map(dev_t device)
{
    char text[128];

    snprintf(text, sizeof text, "/sys/dev/block/%u:%u/dm/uuid", major(device), minor(device));
    FILE *uuid = fopen(text, "re");
    bool found = uuid && fgets(text, sizeof text, uuid) && begins(text, "mpath-");

    if (uuid)
        (void)fclose(uuid);
    return found;
}

bool multipath_find_paths(const char *disk, glob_t *paths)
{
    struct stat status;
    char pattern[64];

    *paths = (glob_t){0};
    if (stat(disk, &status) || !S_ISBLK(status.st_mode) || !is_map(status.st_rdev))
        return false;
    snprintf(pattern, sizeof pattern, "/sys/dev/block/%u:%u/slaves/*", major(status.st_rdev),
             minor(status.st_rdev));
    glob(pattern, 0, NULL, paths);
    for (size_t i = 0; i < paths->gl_pathc; i++) {
        char *path = paths->gl_pathv[i];
        const char *name = strrchr(path, '/');

        memmove(stpcpy(path, "/dev"), name, strlen(name) + 1);
    }
    return true;
}
