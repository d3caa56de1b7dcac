#include "mds/maintenance/reconciler.h"

#include <stdio.h>

#include "mds/core/format.h"
#include "mds/core/server.h"
#include "mds/maintenance/jobs.h"
#include "mds/maintenance/maintenance.h"
#include "mds/maintenance/mover.h"
#include "mds/maintenance/reshape.h"
#include "mds/maintenance/survey.h"
#include "store/chunks.h"
#include "store/epoch.h"
#include "volume/labels.h"

/* Between two looks at the whole chunk table: at least so long, and longer for each chunk. */
#define SCAN_PAUSE (200 * MILLISECOND)
#define SCAN_PAUSE_PER_CHUNK (50 * MICROSECOND)
#define REST (500 * MILLISECOND)

struct reconciler {
    struct mds *mds;
    uint64_t labelled; /* the disk table's generation */
    uint64_t counted;  /* the sum of the counters of changes, at the last scan */
    uint64_t scanned;  /* the disk table's layout then */
    uint64_t scan_due;
};

/* One step of EPOCH5. False if there is none to take, or it has failed. */
static bool improve_control(struct mds *mds)
{
    struct disk_table disk_table = *disk_table_of(mds);
    unsigned place = disk_table_joining(&disk_table);

    if (place < CONTROL_COPIES_MAX) {
        store_checkpoint(mds->store);
        disk_table.control[place].state = COPY_WHOLE;
    } else if ((place = disk_table_improve_control(&disk_table)) == CONTROL_COPIES_MAX ||
               (disk_table.control[place].state &&
                epoch_prepare_copy(store_epoch(mds->store), disk_table.control[place]))) {
        return false;
    }
    return maintenance_propose(mds, &disk_table) == 0;
}

void reconciler_write_labels(struct mds *mds)
{
    struct volume *volume = mds->setup.volume;

    for (unsigned i = 0; i < volume->disk_table.disk_count && !mds->stopping; i++) {
        if (disk_table_current(&volume->disk_table, i) && volume->drives[i])
            volume_write_label(volume, volume->drives[i], volume->disk_table.disks[i].id);
    }
}

struct wholeness {
    const struct space *space;
    bool lacking;
};

static void judge_chunk(void *context, const struct chunk *chunk)
{
    struct wholeness *wholeness = context;

    wholeness->lacking |= !chunk_sound(wholeness->space, &chunk->record);
}

/* A chunk that changes behind the scan is not seen, so no placement may have changed for the worse. */
static bool metadata_whole(struct mds *mds)
{
    struct wholeness wholeness = {.space = store_space(mds->store)};
    uint64_t changes = wholeness.space->unsound_changes;

    if (!store_sound(mds->store) &&
        (maintenance_scan(mds, SET_METADATA, judge_chunk, &wholeness, &wholeness.lacking) ||
         wholeness.lacking || changes != wholeness.space->unsound_changes))
        return false;
    return disk_table_joining(disk_table_of(mds)) == CONTROL_COPIES_MAX &&
           disk_table_control_whole(disk_table_of(mds));
}

/* Records in the disk table that all metadata has its copies. A checkpoint comes first, since a successor
 * finds the metadata by the root. False if it is to be tried again. */
static bool heal(struct mds *mds)
{
    struct disk_table healed = *disk_table_of(mds);

    disk_table_heal(&healed);
    if (memcmp(&healed, disk_table_of(mds), sizeof healed) == 0 || !metadata_whole(mds))
        return true;
    store_checkpoint(mds->store);
    return metadata_whole(mds) && maintenance_propose(mds, &healed) == 0;
}

static int start_rebuild(struct mds *mds)
{
    struct job_record record = {.kind = JOB_REBUILD};

    snprintf(record.subject, sizeof record.subject, "%s", mds->setup.volume->name);
    store_begin(mds->store);
    return store_end(mds->store,
                     job_unfinished(mds, JOB_REBUILD) ? 0 : job_add(mds, &record, &(uint64_t){0}));
}

static bool scan_chunks(struct mds *mds)
{
    if (!survey_finds_sound(mds) && !rebuild_is_barred(mds) && mover_has_work(mds, &rebuilding)) {
        start_rebuild(mds);
        return false;
    }
    return heal(mds);
}

/* Returns how long it may rest. */
static uint64_t reconcile(struct reconciler *reconciler)
{
    struct mds *mds = reconciler->mds;
    struct geometry *geometry = &mds->setup.volume->geometry;
    const struct space *space = store_space(mds->store);

    while (improve_control(mds))
        continue;
    if (store_features(mds->store) & FEATURE_FORMAT_2 && !(geometry->required_features & LABEL_FORMAT_2)) {
        geometry->required_features |= LABEL_FORMAT_2;
        reconciler->labelled = 0;
    }
    if (reconciler->labelled != disk_table_generation(disk_table_of(mds))) {
        reconciler->labelled = disk_table_generation(disk_table_of(mds));
        reconciler_write_labels(mds);
    }
    uint64_t changes =
        disk_table_generation(disk_table_of(mds)) + space->placement_changes + jobs_changes(mds);
    uint64_t now = clock_now();
    bool table_changed = reconciler->scanned != disk_table_layout(disk_table_of(mds));

    if (changes == reconciler->counted || job_kind_has_fiber(mds, JOB_REBUILD))
        return REST;
    if (now < reconciler->scan_due && !table_changed)
        return MIN(reconciler->scan_due - now, REST);
    reconciler->scanned = disk_table_layout(disk_table_of(mds));
    if (scan_chunks(mds))
        reconciler->counted = changes;
    reconciler->scan_due = clock_now() + SCAN_PAUSE + space->totals.rows * SCAN_PAUSE_PER_CHUNK;
    return REST;
}

void reconciler_run(void *mds)
{
    struct reconciler reconciler = {.mds = mds};

    for (uint64_t seen = NEVER, rest = REST; maintenance_rest(mds, &seen, rest);)
        rest = reconcile(&reconciler);
}
