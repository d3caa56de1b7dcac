#include "mds/core/server.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/memory.h"

struct detachment {
    struct mds *mds; /* NULL once it has stopped waiting */
    int (*work)(void *argument);
    int result;
    bool done;
    max_align_t argument[];
};

bool mds_await_serving(struct mds *mds)
{
    while (!mds->serving && !mds->stopping)
        condition_wait(&mds->changed);
    return !mds->stopping;
}

bool mds_sleep(struct mds *mds, uint64_t duration_ns)
{
    uint64_t deadline = clock_now() + duration_ns;

    while (!mds->stopping && condition_wait_until(&mds->changed, deadline))
        continue;
    return !mds->stopping;
}

static void run_detached(void *argument)
{
    struct detachment *detachment = argument;

    detachment->result = detachment->work(detachment->argument);
    detachment->done = true;
    if (detachment->mds)
        condition_wake(&detachment->mds->changed);
    else
        free(detachment);
}

int mds_detach(struct mds *mds, int (*work)(void *argument), void *argument, size_t size)
{
    if (mds->stopping)
        return -ECANCELED;
    struct detachment *detachment = memory_new(sizeof *detachment + size);

    *detachment = (struct detachment){.mds = mds, .work = work};
    memcpy(detachment->argument, argument, size);
    fiber_start(NULL, run_detached, detachment);
    while (!detachment->done && !mds->stopping)
        condition_wait(&mds->changed);
    detachment->mds = NULL;
    if (!detachment->done)
        return -ECANCELED;
    int result = detachment->result;

    memcpy(argument, detachment->argument, size);
    free(detachment);
    return result;
}
