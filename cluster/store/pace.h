/* How long work tells of its progress, makes way, and learns that it is to stop. Several fibers may share it.
 * All zeros is work that nobody watches. */
#pragma once

#include "base/sync.h"

struct pace {
    bool (*goes_on)(void *context, uint64_t bytes); /* it may wait, and then all the fibers do */
    void *context;
    uint64_t bytes; /* not told yet */
    uint64_t told_at;
    struct mutex telling;
    bool stopped;
};

/* False if the work is to stop. */
bool pace_step(struct pace *pace, uint64_t bytes);
