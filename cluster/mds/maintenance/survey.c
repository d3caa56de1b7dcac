#include "mds/maintenance/survey.h"

#include "base/memory.h"
#include "mds/maintenance/maintenance.h"
#include "mds/maintenance/move_plan.h"
#include "store/chunks.h"

#define PATIENCE (2 * SECOND)
/* A count is asked for often. So the more chunks, the longer it is kept. */
#define KEEPING_PER_CHUNK (50 * MICROSECOND)
/* A table of so many rows is worth a checkpoint, so that a successor need not count again. */
enum { ROWS_MANY = 4096 };

struct count {
    struct mds *mds;
    uint64_t generation; /* of the disk table */
    struct shortfall shortfall;
    bool unsound;
};

struct survey {
    struct mutex counting;
    bool wanted; /* a fiber has been started */
    struct condition counted;
    struct count running;
    struct count last;
    uint64_t good_until;
};

struct survey *survey_new(void)
{
    return memory_new(sizeof(struct survey));
}

static void count_chunk(void *context, const struct chunk *chunk)
{
    struct count *count = context;
    const struct disk_table *disk_table = disk_table_of(count->mds);

    if (chunk_is_lock(chunk))
        return;
    if (chunk_lost(disk_table, chunk))
        count->shortfall.lost++;
    else if (chunk_degraded(disk_table, chunk))
        count->shortfall.degraded++;
    count->unsound = count->unsound || !chunk_sound(store_space(count->mds->store), &chunk->record);
}

static void count_all(struct mds *mds)
{
    struct survey *survey = mds->survey;
    const struct space *space = store_space(mds->store);

    mutex_lock(&survey->counting);
    store_settle_counts(mds->store);
    uint64_t changes = space->unsound_changes;
    uint64_t layout = disk_table_layout(disk_table_of(mds));

    survey->running = (struct count){.mds = mds, .generation = disk_table_generation(disk_table_of(mds))};
    int error = maintenance_scan(mds, SET_ROWS, count_chunk, &survey->running, NULL);
    bool sound = !error && !survey->running.unsound &&
                 survey->running.generation == disk_table_generation(disk_table_of(mds)) &&
                 store_note_sound(mds->store, changes, layout);

    survey->last = survey->running;
    survey->last.shortfall.partial = error;
    survey->good_until = clock_now() + (space->totals.rows + 1) * KEEPING_PER_CHUNK;
    mutex_unlock(&survey->counting);
    if (sound && space->format_2 && space->totals.rows >= ROWS_MANY)
        store_checkpoint(mds->store);
}

static void count_in_background(void *argument)
{
    struct mds *mds = argument;

    count_all(mds);
    mds->survey->wanted = false;
    condition_wake(&mds->survey->counted);
}

/* The chunks that a rebuild has reached are counted first, so the last whole count may say more. */
static struct shortfall so_far(const struct survey *survey)
{
    return (struct shortfall){MAX(survey->running.shortfall.degraded, survey->last.shortfall.degraded),
                              survey->running.shortfall.lost, true};
}

struct shortfall survey_shortfall(struct mds *mds)
{
    struct survey *survey = mds->survey;
    uint64_t asked_at = clock_now();

    while (!store_sound(mds->store) && !mds->stopping) {
        bool current = survey->last.generation == disk_table_generation(disk_table_of(mds));

        if (current && asked_at < survey->good_until)
            return survey->last.shortfall;
        if (!survey->wanted)
            fiber_start(&mds->fibers, count_in_background, mds);
        survey->wanted = true;
        if (!condition_wait_until(&survey->counted, asked_at + PATIENCE))
            return current ? survey->last.shortfall : so_far(survey);
    }
    return (struct shortfall){0};
}

bool survey_finds_sound(struct mds *mds)
{
    if (!store_sound(mds->store))
        count_all(mds);
    return store_sound(mds->store);
}
