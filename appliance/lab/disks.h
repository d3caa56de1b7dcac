/* The lab's shared disks, which are sparse files, and the condition of each head's path to each of them.
 *
 * A condition is kept in HEAD/paths/diskN, so it outlasts the head's power. adapter.h puts it into effect.
 */
#pragma once

#include "appliance/lab/lab.h"

enum { LAB_DISK_MAX = 64, PATH_DELAY_MAX_MS = 600000 };

enum path_state {
    PATH_WORKING,
    PATH_FAILED,
    PATH_HUNG,
    PATH_RECOVERING, /* it hangs, and so does opening it, as during the kernel's error recovery */
    PATH_READ_ONLY,
};

struct path_condition {
    enum path_state state;
    unsigned delay_ms; /* added to each request */
};

/* Makes the files of a new lab. */
bool disks_create(struct lab *lab);

/* Makes one more, and returns its path; 0 bytes is the size of the first ones. NULL if it has refused. */
json_t *disks_add(struct lab *lab, int64_t bytes);

/* A disk is named by its path, or by the last part of that. */
bool disks_grow(struct lab *lab, const char *disk, int64_t bytes);

/* For one head, or with NULL for all. */
bool disks_set_condition(struct lab *lab, const char *disk, const char *head,
                         struct path_condition condition);
void disks_restore_all(struct lab *lab);

/* Any thread may ask. */
struct path_condition disks_condition(const struct lab *lab, const struct lab_head *head, const char *disk);
