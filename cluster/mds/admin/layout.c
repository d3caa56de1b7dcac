#include "mds/admin/layout.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

#include "mds/maintenance/reshape.h"
#include "store/grants.h"
#include "volume/labels.h"

json_t *admin_layout_name(const struct disk_table *table)
{
    if (disk_table_parity(table))
        return json_sprintf("%u+%u", table->width, disk_table_parity(table));
    if (table->data_copies > 1)
        return json_string("mirror");
    return json_string(table->width == CONCATENATED ? "concatenated" : "stripe");
}

/* Each was checked against a disk table that the other would change. */
int admin_check_no_reshaping(struct admin_request *admin)
{
    uint64_t drain = job_unfinished(admin->mds, JOB_DRAIN);
    uint64_t id = drain ? drain : job_unfinished(admin->mds, JOB_SET_COPIES);

    return id ? admin_refuse(admin, -EBUSY,
                             "job %" PRIu64 " is reshaping the volume; wait for it, or cancel it", id)
              : 0;
}

/* Its context is the job's record. */
static int add_reshaping(struct admin_request *admin)
{
    const struct job_record *record = admin->context;
    int error = admin_check_no_reshaping(admin);

    return error ? error : admin_start_job(admin, *record, record->subject);
}

int admin_start_reshaping(struct admin_request *admin, struct job_record *record)
{
    admin->context = record;
    int error = admin_decide(admin, add_reshaping);

    admin->context = NULL;
    return error;
}

static bool has_parity(const struct mds *mds)
{
    return disk_table_parity(disk_table_of(mds)) || store_space(mds->store)->totals.coded_chunks;
}

static int check_room(struct admin_request *admin, const struct disk_table *disk_table)
{
    const char *obstacle = NULL;

    if (!has_parity(admin->mds) && !disk_table_parity(disk_table))
        obstacle = move_obstacle(admin->mds, disk_table, &setting_copies);
    else if (!store_layout_fits(admin->mds->store, disk_table))
        obstacle = "the disks that work have too little room";
    if (obstacle && disk_table_parity(disk_table))
        return admin_refuse(admin, -ENOSPC, "the volume cannot have the layout %u+%u: %s", disk_table->width,
                            disk_table_parity(disk_table), obstacle);
    return obstacle ? admin_refuse(admin, -ENOSPC, "the volume cannot have %u copies: %s",
                                   disk_table->data_copies, obstacle)
                    : 0;
}

static int check_layout(struct admin_request *admin, uint64_t copies, uint64_t data_columns)
{
    struct disk_table disk_table = *disk_table_of(admin->mds);
    unsigned disks = disk_table_count_disks(&disk_table, true);
    struct volume_layout layout = {(unsigned)MIN(copies, UINT8_MAX),
                                   .data_columns = (unsigned)MIN(data_columns, UINT8_MAX)};
    char reason[REASON_MAX];
    int error = admin_step(admin, admin_check_no_reshaping);

    if (error || (data_columns && (error = admin_need_format_2(admin, "parity layouts"))))
        return error;
    if (data_columns && volume_check_layout(disks, &layout, reason))
        return admin_refuse(admin, -EINVAL, "%s", reason);
    if (!data_columns && (!copies || copies > MIN(MIRROR_COPIES_MAX, disks)))
        return admin_refuse(admin, -EINVAL,
                            "%" PRIu64
                            " copies on %u working disks: a volume has 1 to %d copies, each on its own disk",
                            copies, disks, MIRROR_COPIES_MAX);
    reshape_edit_layout(&disk_table, copies, data_columns);
    return check_room(admin, &disk_table);
}

/* Reads and checks the request, and makes its job's record. */
static int plan(struct admin_request *admin, bool only_copies, struct job_record *record)
{
    const struct disk_table *disk_table = disk_table_of(admin->mds);
    uint64_t *arguments = record->arguments;

    *record = (struct job_record){
        .kind = JOB_SET_COPIES,
        .arguments = {[COPIES_OLD] = disk_table->data_copies,
                      [COLUMNS_OLD] = disk_table_parity(disk_table) ? disk_table->width : 0}};
    snprintf(record->subject, sizeof record->subject, "%s", admin->mds->setup.volume->name);
    int error = admin_number(admin, "copies", &arguments[COPIES_NEW]);

    if (error || (!only_copies && (error = admin_number(admin, "data_columns", &arguments[COLUMNS_NEW]))))
        return error;
    if (only_copies && arguments[COLUMNS_OLD])
        return admin_refuse(admin, -EINVAL,
                            "the volume has parity, in the layout %u+%u; set its layout instead",
                            disk_table->width, disk_table_parity(disk_table));
    return check_layout(admin, arguments[COPIES_NEW], arguments[COLUMNS_NEW]);
}

static int start(struct admin_request *admin, bool only_copies)
{
    struct job_record record;
    int error = plan(admin, only_copies, &record);

    return error ? error : admin_start_reshaping(admin, &record);
}

static int dry_run(struct admin_request *admin, bool only_copies)
{
    const struct disk_table *disk_table = disk_table_of(admin->mds);

    json_object_update_new(admin->answer, json_pack("{s:i, s:o}", "copies", disk_table->data_copies, "layout",
                                                    admin_layout_name(disk_table)));
    return plan(admin, only_copies, &(struct job_record){0});
}

int admin_set_copies(struct admin_request *admin)
{
    return start(admin, true);
}

int dry_run_set_copies(struct admin_request *admin)
{
    return dry_run(admin, true);
}

int admin_set_layout(struct admin_request *admin)
{
    return start(admin, false);
}

int dry_run_set_layout(struct admin_request *admin)
{
    return dry_run(admin, false);
}
