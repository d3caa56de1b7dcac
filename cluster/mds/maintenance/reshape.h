/* The jobs that move chunks. */
#pragma once

#include "mds/maintenance/mover.h"

struct reshaper *reshaper_new(void);
/* Whether a rebuild has failed or been cancelled since the disk table last changed. */
bool rebuild_is_barred(const struct mds *mds);

extern const struct move_goal rebuilding;
struct move_goal goal_to_drain(unsigned disk, bool force);
extern const struct move_goal setting_copies;
enum { DRAIN_DISK, DRAIN_DISK_ID, DRAIN_FORCE }; /* the arguments of its job */
/* Those of a change of layout. The two between are its scrub's. Without parity, the columns of data are 0. */
enum { COPIES_NEW, COPIES_OLD, COLUMNS_NEW = 4, COLUMNS_OLD };
void reshape_edit_layout(struct disk_table *disk_table, uint64_t copies, uint64_t data_columns);

job_runner run_rebuild, run_drain, undo_drain, run_rebalance, run_set_copies, undo_set_copies;
