#include "mds/core/chunks.h"

#include <stdlib.h>

#include "base/memory.h"
#include "mds/core/server.h"

/* A head opens its disks only once its earlier lives have drained, so a hello ends their quarantine. */
void chunks_reconcile(struct mds *mds, struct incarnation owner, const uint32_t *kept, size_t count)
{
    const struct space *space = store_space(mds->store);
    struct ranges keeping = {0};
    uint32_t *taken = NULL;
    size_t taken_count = 0;

    for (size_t i = 0; i < count; i++)
        ranges_add(&keeping, (struct range){kept[i], (uint64_t)kept[i] + 1});
    table_for_each (struct chunk, chunk, &space->chunks) {
        const struct chunk_record *record = &chunk->record;
        uint64_t number = record->placement.chunk;

        if (record->use == CHUNK_GONE || record->owner_head != owner.head.number ||
            record->owner_life > owner.life)
            continue;
        if (record->owner_life < owner.life ||
            (record->use == CHUNK_DATA && !ranges_cover(&keeping, (struct range){number, number + 1})))
            APPEND(taken, taken_count) = record->placement.chunk;
    }
    for (size_t i = 0; i < taken_count; i++) {
        const struct chunk *chunk = space_chunk(space, taken[i]);

        (chunk->record.use == CHUNK_MAINTENANCE ? store_unlock_chunk : store_disown)(mds->store, chunk);
    }
    ranges_clear(&keeping);
    free(taken);
}
