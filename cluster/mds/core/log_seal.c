#include "mds/core/log_seal.h"

#include <errno.h>
#include <stdlib.h>

#include "base/memory.h"
#include "store/chunks.h"
#include "store/maintenance_locks.h"

static int mark_and_lock(struct session *session, struct log_place *place, struct placement *placement,
                         const struct chunk **lock)
{
    struct mds *mds = session->mds;
    int error = log_place_read(mds, session->incarnation.head, place);

    if (error)
        return error;
    const struct chunk *chunk = store_chunk(mds->store, place->record.chunk);

    if (!chunk || !incarnation_equal(chunk_owner(chunk), session->incarnation))
        return -EIO;
    *placement = chunk->record.placement;
    place->record.sealed = session->log_sealed = true;
    if ((error = log_record_save(mds, session->incarnation.head, &place->record)))
        return error;
    return store_lock_chunk(mds->store, chunk, NULL, mds->setup.self, lock);
}

/* One copy is enough, since the head reads them all. */
static int write_seal(struct volume *volume, const struct placement *placement, uint32_t block)
{
    struct transfer transfer = {0};
    void *zeros = memory_aligned(BLOCK_BYTES);

    volume_chunk_io(volume, &transfer, DISK_WRITE, EVERY_SLAB,
                    (struct chunk_io){placement, block, 1, &zeros});
    int error = transfer_wait(&transfer);
    unsigned column = volume_column_of(volume, block);

    free(zeros);
    if (!error && placement_awaited(&volume->disk_table, placement, column))
        return -EAGAIN;
    return error;
}

int log_seal(struct session *session, struct log_place *place, struct placement *placement)
{
    struct store *store = session->mds->store;
    const struct chunk *lock = NULL;
    int error = 0;

    for (struct attempts attempts = {0}; store_attempt(store, &attempts);)
        error = store_end(store, mark_and_lock(session, place, placement, &lock));
    if (!lock)
        return error;
    store_wait(store, store_latest(store));
    error = write_seal(session->mds->setup.volume, placement, place->blocks[0]);
    store_begin(store);
    store_unlock_chunk(store, lock);
    store_end(store, 0);
    return error;
}
