#include "mds/maintenance/regroup_plan.h"

#include "mds/maintenance/maintenance.h"
#include "store/grants.h"

static struct slabs *slabs_of(const struct mds *mds)
{
    return store_space(mds->store)->slabs.counts;
}

static void adopt(struct regroup_plan *plan, wire_recoding_kind kind, const struct group_move *move)
{
    *plan = (struct regroup_plan){kind, .group = move->group};
    for (unsigned i = 0; i < group_size(&move->group); i++)
        plan->moves[i] =
            (struct move){.placement = group_placement(&move->group, i), .fresh = move->fresh[i]};
}

static unsigned count_fresh(const struct regroup_plan *plan)
{
    unsigned count = 0;

    for (unsigned i = 0; i < group_size(&plan->group); i++)
        count += bits_count(plan->moves[i].fresh);
    return count;
}

static void count_slabs(struct mds *mds, const struct move *move,
                        void (*count)(struct slabs *, const struct placement *))
{
    struct placement fresh = placement_part(move->placement, move->fresh);

    count(slabs_of(mds), &fresh);
}

/* Data may not take the room that is kept for metadata. */
static bool spares_reserve(struct mds *mds, const struct regroup_plan *plan)
{
    for (unsigned i = 0; i < group_size(&plan->group); i++)
        count_slabs(mds, &plan->moves[i], slabs_hold);
    bool fits = !count_fresh(plan) || store_reserve_fits(mds->store, slabs_of(mds), disk_table_of(mds));

    for (unsigned i = 0; i < group_size(&plan->group); i++)
        count_slabs(mds, &plan->moves[i], slabs_release);
    return fits;
}

/* What gives back more than it takes may borrow from the reserve. */
bool regroup_plan_forming(struct mds *mds, const struct placement *chunks, unsigned count,
                          struct regroup_plan *plan)
{
    unsigned parity = disk_table_parity(disk_table_of(mds));
    struct group_move move;
    unsigned copies = 0;

    if (!slabs_form_group(slabs_of(mds), chunks, count, parity, &move))
        return false;
    adopt(plan, RECODE_FORM, &move);
    for (unsigned i = 0; i < count; i++)
        copies += chunks[i].copies;
    return copies >= count + parity || spares_reserve(mds, plan);
}

bool regroup_plan_dissolving(struct mds *mds, const struct parity_group *group, uint32_t kept,
                             struct regroup_plan *plan)
{
    const struct disk_table *disk_table = disk_table_of(mds);
    unsigned least = MAX(MIN(disk_table->data_copies, disk_table_count_disks(disk_table, true)), 1);
    bool fits = !kept || group_fewest(disk_table, group) >= group->data_count;

    *plan = (struct regroup_plan){RECODE_DISSOLVE, .group = *group};
    for (unsigned i = 0; i < group_size(group); i++)
        plan->moves[i].placement.chunk = group->members[i].chunk;
    bits_for_each (member, kept) {
        struct placement placement = group_placement(group, member);
        struct move *move = &plan->moves[member];

        slabs_improve(slabs_of(mds), &placement, disk_table->data_copies, false, move);
        count_slabs(mds, move, slabs_hold);
        fits &= placement_fewest(placement_usable(disk_table, &move->placement)) >= least;
    }
    bits_for_each (member, kept)
        count_slabs(mds, &plan->moves[member], slabs_release);
    return fits && spares_reserve(mds, plan);
}

bool regroup_plan_move(struct mds *mds, const struct parity_group *group, uint32_t kept,
                       const struct move_goal *goal, struct regroup_plan *plan)
{
    struct group_move move;

    if (group_misshapen(disk_table_of(mds), group) && regroup_plan_dissolving(mds, group, kept, plan))
        return true;
    if (!slabs_improve_group(slabs_of(mds), group, goal->balances, &move))
        return false;
    adopt(plan, RECODE_MOVE, &move);
    /* Otherwise it gives up as many slabs as it takes. */
    bool degraded = group_fewest(disk_table_of(mds), group) < group_size(group);

    return !degraded || spares_reserve(mds, plan);
}

void regroup_plan_scrub(const struct parity_group *group, struct regroup_plan *plan)
{
    adopt(plan, RECODE_SCRUB, &(struct group_move){.group = *group});
}

uint64_t regroup_plan_bytes(const struct mds *mds, const struct regroup_plan *plan)
{
    return (uint64_t)count_fresh(plan) * slab_blocks(&mds->setup.volume->geometry) * BLOCK_BYTES;
}
