#include "head/mount/mount.h"

#include <stdio.h>
#include <string.h>

#include "base/log.h"

struct mount *head_find_mount(const struct head *head, uint64_t filesystem)
{
    for (unsigned i = 0; i < head->mount_count; i++) {
        if (head->mounts[i]->config.id == filesystem)
            return head->mounts[i];
    }
    return NULL;
}

void mount_set_problem(struct mount *mount, const char *problem)
{
    if (*problem && strcmp(problem, mount->problem) != 0)
        log_warning("filesystem \"%s\": %s", mount->config.name, problem);
    snprintf(mount->problem, sizeof mount->problem, "%s", problem);
}
