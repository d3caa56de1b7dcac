#include "mds/maintenance/trader.h"

#include "base/memory.h"
#include "mds/core/reaper.h"
#include "mds/maintenance/coder.h"
#include "mds/maintenance/maintenance.h"
#include "mds/maintenance/rewrite.h"
#include "store/trade.h"

#define REST (2 * SECOND)
#define GATHERING_PAUSE (60 * SECOND)
/* Emptying that has made no room is not tried again for so many times as long as it took. */
enum { FUTILE_FACTOR = 10 };
enum { REOPENINGS_MAX = 2 };

struct trader {
    struct mutex emptying;
    uint64_t not_before;
};

struct trader *trader_new(void)
{
    return memory_new(sizeof(struct trader));
}

/* TRADE3. The writes that this causes may be short of data themselves, and never wait here. */
static void empty_chunks(struct mds *mds)
{
    struct trader *trader = mds->trader;

    mutex_lock(&trader->emptying);
    uint64_t began = clock_now();
    const struct ranges *chunks = began >= trader->not_before ? store_begin_emptying(mds->store) : NULL;

    /* Blocks can be written anew only into mirrored chunks. */
    for (unsigned i = 0; i < REOPENINGS_MAX && began >= trader->not_before && !chunks &&
                         !store_may_grow(mds->store) && coder_reopen(mds);
         i++) {
        reaper_drop_empty_chunks(mds);
        chunks = store_begin_emptying(mds->store);
    }
    if (chunks) {
        rewrite_out_of(mds, chunks);
        store_end_emptying(mds->store);
        reaper_drop_empty_chunks(mds);
        if (!store_may_grow(mds->store))
            trader->not_before = clock_now() + FUTILE_FACTOR * (clock_now() - began);
    }
    mutex_unlock(&trader->emptying);
}

/* The request may be the rollback that holds a share, whose files could then never be written. */
void trader_find_room(struct mds *mds, enum shortage shortage)
{
    if (!store_may_grow(mds->store))
        store_make_node_room(mds->store);
    if (shortage == SHORT_OF_DATA)
        store_release_node_room(mds->store, true, &mds->stopping);
    else if (!store_may_grow(mds->store) && !mds->held_share)
        empty_chunks(mds);
}

void trader_run(void *argument)
{
    struct mds *mds = argument;

    for (uint64_t gathering_due = 0; mds_await_serving(mds) && mds_sleep(mds, REST);) {
        if (store_features(mds->store) & FEATURE_FORMAT_2 && clock_now() >= gathering_due &&
            store_gather_map(mds->store, &mds->stopping))
            gathering_due = clock_now() + GATHERING_PAUSE;
        if (store_may_grow(mds->store))
            store_release_node_room(mds->store, false, &mds->stopping);
        else
            store_make_node_room(mds->store);
    }
}
