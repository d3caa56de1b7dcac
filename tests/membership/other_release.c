/* Linked in the place of release.c, to make releases that do not exist. A tree of programs speaks what its
 * file "speaks" says, in lines such as "manager 1 2". */
#include <assert.h>
#include <libgen.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "membership/release.h"

const struct release *release_running(void)
{
    static struct release release;
    char path[PATH_MAX];

    if (release.count)
        return &release;
    assert(realpath("/proc/self/exe", path));

    FILE *file = fopen(strcat(dirname(path), "/../speaks"), "r");

    assert(file);
    for (struct version_range range;
         fscanf(file, "%15s %u %u", range.subsystem, &range.lowest, &range.highest) == 3;)
        release.versions[release.count++] = range;
    fclose(file);
    return &release;
}
