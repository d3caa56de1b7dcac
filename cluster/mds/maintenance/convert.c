#include "mds/maintenance/convert.h"

#include "store/chunks.h"

/* Rows that are written anew are not in the journal, so the job's place moves only after a checkpoint. */
enum { STEPS_PER_CHECKPOINT = 16 };

/* Its progress counts the numbers of chunks, each for a chunk's bytes. */
int run_convert(struct job *job)
{
    struct store *store = job->mds->store;
    const struct space *space = store_space(store);
    uint64_t chunk_bytes = (uint64_t)space->chunk_blocks * BLOCK_BYTES;
    uint64_t next = job->record.place.key.object;
    int result = 1;

    job->record.bytes_total = space->highest_chunk * chunk_bytes;
    for (unsigned steps = 1; result > 0; steps++) {
        result = store_rewrite_chunks(store, &next);
        if (!result || steps % STEPS_PER_CHECKPOINT == 0) {
            store_checkpoint(store);
            job->record.place.key.object = next;
            job->record.bytes_done = (next - MIN(next, 1)) * chunk_bytes;
        }
        if (result > 0 && !job_yield(job, 0))
            result = -ECANCELED;
    }
    return result;
}
