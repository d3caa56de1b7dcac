/* The jobs that move chunks. */
#pragma once

#include "mds/maintenance/mover.h"

extern const struct wish rebuilding;
struct wish wish_to_drain(unsigned disk, bool force);
extern const struct wish setting_copies;
enum { DRAIN_DISK, DRAIN_DISK_ID, DRAIN_FORCE }; /* the arguments of its job */
enum { COPIES_NEW, COPIES_OLD };

job_runner run_rebuild, run_drain, undo_drain, run_rebalance, run_set_copies, undo_set_copies;
