#include "mds/core/chunks.h"

#include <stdlib.h>

#include "base/memory.h"
#include "mds/core/server.h"
#include "store/chunks.h"
#include "store/grants.h"
#include "store/maintenance_locks.h"

void chunks_take_back(struct mds *mds, const struct chunk *chunk)
{
    (chunk_is_lock(chunk) ? store_unlock_chunk : store_disown)(mds->store, chunk);
}

/* A head opens its disks only once its earlier lives have drained, so a hello ends their quarantine. */
void chunks_reconcile(struct mds *mds, struct incarnation owner, const uint32_t *kept, size_t count)
{
    const struct space *space = store_space(mds->store);
    struct ranges keeping = {0};
    uint32_t *taken = NULL;
    size_t taken_count = 0;

    for (size_t i = 0; i < count; i++)
        ranges_add(&keeping, (struct range){kept[i], (uint64_t)kept[i] + 1});
    list_for_each (struct chunk, chunk, &space->resident, residence) {
        const struct chunk_record *record = &chunk->record;
        bool reported = record->use == CHUNK_DATA || (chunk_is_lock(chunk) && !chunk->ours);

        if (record->owner_head != owner.head.number || record->owner_life > owner.life)
            continue;
        if (record->owner_life < owner.life ||
            (reported && !ranges_cover(&keeping, range_of(chunk_number(chunk)))))
            APPEND(taken, taken_count) = chunk_number(chunk);
    }
    for (size_t i = 0; i < taken_count; i++)
        chunks_take_back(mds, space_peek(space, taken[i]));
    ranges_clear(&keeping);
    free(taken);
}
