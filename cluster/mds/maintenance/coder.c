#include "mds/maintenance/coder.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/log.h"
#include "base/memory.h"
#include "mds/core/tasks.h"
#include "mds/maintenance/discard.h"
#include "mds/maintenance/regroup.h"
#include "store/grants.h"

#define QUIET (20 * SECOND)
/* Between two looks for chunks: at least so long, and longer for each that was passed over. */
#define REST SECOND
#define REST_PER_CHUNK MILLISECOND
/* Chunks that could not be coded or dissolved are passed over for so long, and while a scrub runs. */
#define DISTRUST (60 * SECOND)
enum { LOOKS_FOR_REOPENING = 16 };

struct coder {
    struct mutex working; /* for one round */
    uint64_t rounds;      /* that have changed something */
    uint64_t cursor;
    uint64_t passed_over; /* by the last search */
    struct ranges distrusted;
    uint64_t distrusted_at;
    struct ranges scrubbed_for;
};

enum appetite { FULL_AND_QUIET, FULL, ANY };

/* A group for each head. */
struct round {
    struct mds *mds;
    enum appetite appetite;
    unsigned width;
    size_t wanted;
    size_t count;
    uint32_t chunks[(HEAD_MAX + 1) * GROUP_DATA_MAX];
    unsigned formed;
    bool learned; /* of a chunk to pass over */
};

struct lane {
    struct round *round;
    struct session *worker;
    const uint32_t *chunks;
};

struct coder *coder_new(void)
{
    return memory_new(sizeof(struct coder));
}

void coder_free(struct mds *mds)
{
    ranges_clear(&mds->coder->distrusted);
    ranges_clear(&mds->coder->scrubbed_for);
    free(mds->coder);
}

static uint64_t chunk_bytes_of(const struct mds *mds)
{
    return (uint64_t)mds->setup.volume->geometry.chunk_blocks * BLOCK_BYTES;
}

uint64_t coder_backlog_bytes(const struct mds *mds)
{
    const struct space_totals *totals = &store_space(mds->store)->totals;

    return disk_table_parity(disk_table_of(mds)) ? totals->codable_chunks * chunk_bytes_of(mds) : 0;
}

/* Only a scrub knows the checksums that tell which copy is right. It is started once for each chunk. */
static void distrust(struct mds *mds, uint32_t chunk)
{
    struct coder *coder = mds->coder;
    struct job_record record = {.kind = JOB_SCRUB};

    ranges_add(&coder->distrusted, range_of(chunk));
    coder->distrusted_at = clock_now();
    if (ranges_cover(&coder->scrubbed_for, range_of(chunk)))
        return;
    log_warning("chunk %u is damaged, and is left as it is until a scrub has seen it", chunk);
    snprintf(record.subject, sizeof record.subject, "%s", mds->setup.volume->name);
    store_begin(mds->store);
    if (!job_unfinished(mds, JOB_SCRUB) && !job_add(mds, &record, &(uint64_t){0}))
        ranges_add(&coder->scrubbed_for, range_of(chunk));
    store_end(mds->store, 0);
}

/* ---- Coding ---- */

static void consider(void *context, const struct chunk *chunk)
{
    struct round *round = context;
    struct coder *coder = round->mds->coder;
    bool quiet = !chunk->changed_at || clock_now() >= chunk->changed_at + QUIET;

    if (round->count == round->wanted)
        return;
    for (size_t i = 0; i < round->count; i++) {
        if (round->chunks[i] == chunk_number(chunk))
            return;
    }
    coder->cursor = chunk_number(chunk);
    if (regroup_admits(round->mds, chunk) &&
        !ranges_cover(&coder->distrusted, range_of(chunk_number(chunk))) &&
        (round->appetite == ANY || (chunk_nearly_full(chunk) && (quiet || round->appetite == FULL))))
        round->chunks[round->count++] = chunk_number(chunk);
    else
        coder->passed_over++;
}

/* It goes on from where the last search ended, and round. Chunks that were written together stay together
 * so. */
static void search(struct round *round)
{
    struct mds *mds = round->mds;
    const uint64_t starts[] = {mds->coder->cursor, 0};

    mds->coder->passed_over = 0;
    for (size_t i = 0; i < (*starts ? 2 : 1); i++) {
        struct chunk_scan scan = {SET_CODABLE, consider, round, starts[i]};

        while (round->count < round->wanted && !mds->stopping && store_scan_chunks(mds->store, &scan) > 0)
            continue;
    }
    if (round->count < round->wanted)
        mds->coder->cursor = 0;
}

static void run_lane(void *argument)
{
    struct lane *lane = argument;
    struct round *round = lane->round;
    struct regrouped result;

    if (!regroup_form(round->mds, lane->chunks, round->width, lane->worker, &result))
        round->formed++;
    if (result.distrusted) {
        round->learned = true;
        distrust(round->mds, result.distrusted);
    }
}

/* Under the mutex. Returns the bytes of data that it has coded; `*again` if another round may do more. */
static uint64_t code_round(struct mds *mds, enum appetite appetite, bool all_heads, bool *again)
{
    struct round round = {mds, appetite, group_data_wanted(disk_table_of(mds)), .count = 0};
    struct lane lanes[HEAD_MAX + 1] = {{&round, NULL, round.chunks}};
    struct wait_group fibers = {0};
    size_t lane_count = 1;

    sessions_for_each (session, mds) {
        if (all_heads && tasks_accepted(session)) {
            lanes[lane_count] = (struct lane){&round, session, round.chunks + lane_count * round.width};
            lane_count++;
        }
    }
    round.wanted = lane_count * round.width;
    search(&round);
    for (size_t i = 0; round.width && i < round.count / round.width; i++)
        fiber_start(&fibers, run_lane, &lanes[i]);
    wait_group_wait(&fibers);
    mds->coder->rounds += round.formed ? 1 : 0;
    *again = round.formed || round.learned;
    return (uint64_t)round.formed * round.width * chunk_bytes_of(mds);
}

static bool is_pressed(struct mds *mds)
{
    return store_chunk_room(mds->store, 0) < store_space(mds->store)->totals.codable_chunks;
}

static void run_discards(void *mds)
{
    discard_remnants(mds);
}

/* While there is room, the copies that one round has left are discarded during the next. */
static uint64_t code_in_turn(struct mds *mds, enum appetite appetite, bool all_heads, bool *again)
{
    struct wait_group discarding = {0};

    mutex_lock(&mds->coder->working);
    fiber_start(&discarding, run_discards, mds);
    uint64_t bytes = code_round(mds, appetite, all_heads, again);

    wait_group_wait(&discarding);
    if (!*again || is_pressed(mds))
        discard_remnants(mds);
    mutex_unlock(&mds->coder->working);
    return bytes;
}

int coder_code_all(struct job *job)
{
    struct mds *mds = job->mds;

    for (bool again = true; again;) {
        job->record.bytes_total = job->record.bytes_done + coder_backlog_bytes(mds);
        if (!job_yield(job, code_in_turn(mds, ANY, maintenance_idle(mds, LEASE_DURATION), &again)))
            return -ECANCELED;
    }
    job->record.bytes_total = job->record.bytes_done;
    return 0;
}

static enum appetite appetite_of(struct mds *mds)
{
    const struct job *job = job_of_kind(mds, JOB_SET_COPIES);

    if (mds->setup.eager || (job && job->record.state == JOB_RUNNING))
        return ANY;
    return is_pressed(mds) ? FULL : FULL_AND_QUIET;
}

void coder_run(void *argument)
{
    struct mds *mds = argument;
    struct coder *coder = mds->coder;

    while (mds_await_serving(mds) &&
           mds_sleep(mds, (mds->setup.eager ? REST / 8 : REST) + coder->passed_over * REST_PER_CHUNK)) {
        struct job pacer = {.mds = mds, .record.state = JOB_RUNNING, .rested_at = clock_now()};

        if (clock_now() > coder->distrusted_at + DISTRUST && !job_kind_has_fiber(mds, JOB_SCRUB))
            ranges_clear(&coder->distrusted);
        for (bool again = group_data_wanted(disk_table_of(mds)); again && !mds->stopping;) {
            uint64_t bytes = code_in_turn(mds, appetite_of(mds),
                                          is_pressed(mds) || maintenance_idle(mds, LEASE_DURATION), &again);

            if (is_pressed(mds))
                pacer.rested_at = clock_now();
            job_yield(&pacer, bytes);
        }
    }
}

/* ---- Making room ---- */

static uint32_t next_to_reopen(struct mds *mds, unsigned set, uint64_t *number)
{
    int error = 0;

    for (; !error; ++*number) {
        for (struct attempts attempts = {0}; store_attempt(mds->store, &attempts); store_end(mds->store, 0))
            error = store_next_in_set(mds->store, set, number);
        if (!error && !ranges_cover(&mds->coder->distrusted, range_of(*number)))
            return (uint32_t)(*number)++;
    }
    return 0;
}

static bool reopen(struct mds *mds)
{
    for (unsigned set = SET_HOLLOW; set <= SET_HOLED; set++) {
        uint64_t number = 0;

        for (uint32_t chunk, looks = 0;
             looks < LOOKS_FOR_REOPENING && (chunk = next_to_reopen(mds, set, &number)); looks++) {
            int error = regroup_dissolve(mds, chunk, DISSOLVE_IF_WHOLE);

            if (error == -EIO)
                distrust(mds, chunk);
            if (!error) {
                mds->coder->rounds++;
                return true;
            }
        }
    }
    return false;
}

bool coder_reopen(struct mds *mds)
{
    mutex_lock(&mds->coder->working);
    bool reopened = reopen(mds);

    discard_remnants(mds);
    mutex_unlock(&mds->coder->working);
    return reopened;
}

/* What another has done while this waited may be enough. */
bool coder_make_room(struct mds *mds, bool for_data)
{
    struct coder *coder = mds->coder;
    const struct space_totals *totals = &store_space(mds->store)->totals;
    uint64_t rounds = coder->rounds;
    bool again = false;

    if (!disk_table_parity(disk_table_of(mds)) && !totals->coded_chunks)
        return false;
    mutex_lock(&coder->working);
    store_settle_counts(mds->store);
    if (rounds == coder->rounds)
        code_round(mds, FULL, true, &again);
    if (rounds == coder->rounds && !again && for_data)
        reopen(mds);
    discard_remnants(mds);
    mutex_unlock(&coder->working);
    return again || rounds != coder->rounds;
}
