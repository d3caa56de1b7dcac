/* What is to become of a parity group. Fresh slabs have only their disks yet. Nothing here reads a row. */
#pragma once

#include "mds/maintenance/move_plan.h"

struct regroup_plan {
    wire_recoding_kind kind;
    struct parity_group group;      /* for its counts, and the chunks that it has so far */
    struct move moves[MEMBERS_MAX]; /* a member that is left without copies goes */
};

/* Each returns false if there is no room, or nothing to do. */
bool regroup_plan_forming(struct mds *mds, const struct placement *chunks, unsigned count,
                          struct regroup_plan *plan);
/* `kept`: the members that have data. */
bool regroup_plan_dissolving(struct mds *mds, const struct parity_group *group, uint32_t kept,
                             struct regroup_plan *plan);
/* For a mover: it dissolves a group that is misshapen, or else finds better places. */
bool regroup_plan_move(struct mds *mds, const struct parity_group *group, uint32_t kept,
                       const struct move_goal *goal, struct regroup_plan *plan);
void regroup_plan_scrub(const struct parity_group *group, struct regroup_plan *plan);

/* What it would write. */
uint64_t regroup_plan_bytes(const struct mds *mds, const struct regroup_plan *plan);
