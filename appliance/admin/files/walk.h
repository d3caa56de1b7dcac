/* Doing something to the file that a call's "share" and "path" name and, if it is "recursive", to everything
 * below it. No symbolic link is followed. */
#pragma once

#include "appliance/admin/call/call.h"

enum { WALK_UNCHANGED, WALK_CHANGED, WALK_SKIPPED /* with all that is below it */ };

struct file_walk {
    struct call *call;
    /* Called without the lock. Returns one of those, or an error. */
    int (*visit)(struct file_walk *walk, const struct lernas_attributes *file, bool is_top);
    void *context;

    struct lernas_attributes top;
    const char *path; /* of the top, as people read it */
    int64_t changed;
    int64_t skipped;
};

/* Sets `top` and `path`. */
bool file_walk_find(struct file_walk *walk);
/* After that. It stops if the caller goes. A refusal tells how far it has come. */
bool file_walk_run(struct file_walk *walk);
