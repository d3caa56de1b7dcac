/* Keeping an archive free of objects that no file needs. */
#include "mds/services/archive.h"

#include <errno.h>
#include <stdio.h>

#include "mds/core/blobs.h"
#include "mds/core/request.h"
#include "mds/core/server.h"
#include "mds/core/shares.h"
#include "mds/services/archive_mover.h"

#define SWEEP_INTERVAL (3600 * SECOND)

struct archive {
    struct rwlock putting;
};

struct archive *archive_new(void)
{
    return memory_new(sizeof(struct archive));
}

void archive_sweeper_run(void *mds)
{
    while (mds_sleep(mds, SWEEP_INTERVAL))
        archive_sweep(mds);
}

void archive_lock(struct mds *mds, enum rwlock_mode mode)
{
    rwlock_lock(&mds->archive->putting, mode);
}

void archive_unlock(struct mds *mds)
{
    rwlock_unlock(&mds->archive->putting);
}

/* In one transaction, so that no clone can carry the name from a tree that is yet to be searched to one that
 * was. */
static int find_object(struct mds *mds, const char *name)
{
    int error = 0;

    for (struct attempts attempts = {0}; store_attempt(mds->store, &attempts); store_end(mds->store, error)) {
        struct share share = {0};

        /* It goes on past a miss, so that the trees are read together. */
        while ((error = share_next_record(mds, &share)) == 0 &&
               ((error = blob_find(mds, (struct tree_id){share.id}, name, strlen(name), &(uint64_t){0})) ==
                    -ENOENT ||
                store_missed(mds->store)))
            continue;
    }
    return error;
}

int archive_release(struct mds *mds, struct archive_exchange *exchange)
{
    archive_lock(mds, RWLOCK_EXCLUSIVE);
    bool needless = archive_mover_may_delete(exchange) && find_object(mds, exchange->name) == -ENOENT;

    archive_unlock(mds);
    if (!needless)
        return 0;
    /* A server that has a successor does not get past this, and one that gets past has seen all that the next
     * adopts. */
    store_wait(mds->store, store_latest(mds->store));
    store_confirm(mds->store);
    return mds_detach(mds, archive_mover_delete, exchange, sizeof *exchange);
}

void archive_sweep(struct mds *mds)
{
    struct inventory inventory = {0};

    store_begin(mds->store);
    if (store_end(mds->store, archive_mover_prepare(mds, &inventory.exchange)) ||
        mds_detach(mds, archive_mover_list, &inventory, sizeof inventory))
        return;
    bytes_print(&inventory.names, "\n");
    for (char *rest = (char *)inventory.names.data; rest && !mds->stopping; fiber_yield()) {
        const char *name = strsep(&rest, "\r\n");

        if ((size_t)snprintf(inventory.exchange.name, sizeof inventory.exchange.name, "%s", name) <=
                OBJECT_NAME_MAX &&
            archive_release(mds, &inventory.exchange))
            break;
    }
    bytes_free(&inventory.names);
}
