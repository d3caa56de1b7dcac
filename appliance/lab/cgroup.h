/* The control groups (v2) that hold a lab's processes: one for each head, and one called "client". */
#pragma once

#include <sys/types.h>

#include "appliance/lab/lab.h"

/* Makes the group if it is missing, and moves a process there; 0 is the caller. */
bool cgroup_enter(struct lab *lab, const char *member, pid_t process);

bool cgroup_populated(struct lab *lab, const char *member);
bool cgroup_frozen(struct lab *lab, const char *member);
bool cgroup_freeze(struct lab *lab, const char *member, bool frozen);

/* The process that has given itself this name, or 0. */
#define CGROUP_INIT_NAME "lernas-lab-init"
pid_t cgroup_init(struct lab *lab, const char *member);

/* Kills every process in the group, waits until they have gone, and removes it. */
bool cgroup_destroy(struct lab *lab, const char *member);
