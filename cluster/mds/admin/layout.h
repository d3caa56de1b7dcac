/* Requests that change a volume's layout: its number of copies, or its parity. */
#pragma once

#include "mds/admin/request.h"

/* "mirror", "8+2" and so on. */
json_t *admin_layout_name(const struct disk_table *table);

/* A drain and a change of layout exclude each other. The first is a step; the second adds the job. */
admin_handler admin_check_no_reshaping;
int admin_start_reshaping(struct admin_request *admin, struct job_record *record);

admin_handler admin_set_copies, dry_run_set_copies, admin_set_layout, dry_run_set_layout;
