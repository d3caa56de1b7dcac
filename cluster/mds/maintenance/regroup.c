#include "mds/maintenance/regroup.h"

#include "common/placement.h"
#include "mds/core/tasks.h"
#include "mds/maintenance/maintenance.h"
#include "mds/maintenance/recoder.h"
#include "mds/maintenance/regroup_plan.h"
#include "store/maintenance_locks.h"

struct regrouping;

/* Within a transaction, once the members that there are have been loaded. */
typedef int planner(struct regrouping *regrouping);

struct regrouping {
    struct mds *mds;
    struct session *worker;
    uint64_t connection; /* the worker's, when it was chosen */
    struct regrouped *result;
    const struct move_goal *goal;
    enum dissolving when;

    uint32_t numbers[MEMBERS_MAX];
    unsigned count;
    const struct chunk *chunks[MEMBERS_MAX]; /* good for one transaction */
    struct regroup_plan plan;
    bool tolerant;
    uint64_t generation; /* of the disk table */
    wire_member members[MEMBERS_MAX];
    unsigned locked;
    uint8_t used[GROUP_DATA_MAX][CHUNK_BLOCKS_MAX / 8];
};

bool regroup_admits(const struct mds *mds, const struct chunk *chunk)
{
    const struct placement *placement = &chunk->record.placement;

    return chunk->sets >> SET_CODABLE & 1 && !chunk->lock_count && /* REGROUP1 */
           placement_fewest(placement_usable(disk_table_of(mds), placement)) == placement->copies;
}

/* ---- Plans ---- */

static int plan_forming(struct regrouping *regrouping)
{
    struct placement placements[GROUP_DATA_MAX];

    if (regrouping->count != group_data_wanted(disk_table_of(regrouping->mds)))
        return -EAGAIN;
    for (unsigned i = 0; i < regrouping->count; i++) {
        if (!regroup_admits(regrouping->mds, regrouping->chunks[i]))
            return -EAGAIN;
        placements[i] = regrouping->chunks[i]->record.placement;
    }
    return regroup_plan_forming(regrouping->mds, placements, regrouping->count, &regrouping->plan) ? 0
                                                                                                   : -ENOSPC;
}

/* NULL if it has been dissolved since. */
static const struct parity_group *group_of(const struct regrouping *regrouping)
{
    const struct coding *coding = NULL;

    for (unsigned i = regrouping->count; i-- > 0;) {
        coding = regrouping->chunks[i]->coding;
        if (!coding || group_size(&coding->group) != regrouping->count ||
            group_find(&coding->group, regrouping->numbers[i]) != i)
            return NULL;
    }
    return coding ? &coding->group : NULL;
}

static uint32_t members_with_data(const struct regrouping *regrouping)
{
    uint32_t members = 0;

    for (unsigned i = 0; i < regrouping->count; i++)
        members |= regrouping->chunks[i]->references.used_count ? 1U << i : 0;
    return members;
}

/* As for mirrors, what cannot be had is passed over only if no slab that works is given up for it. */
static int plan_move(struct regrouping *regrouping)
{
    struct mds *mds = regrouping->mds;
    const struct move_goal *goal = regrouping->goal;
    const struct parity_group *group = group_of(regrouping);
    uint32_t given_up = 0;

    if (!group || !goal->chooses(mds, regrouping->chunks[group->data_count], goal) ||
        !regroup_plan_move(mds, group, members_with_data(regrouping), goal, &regrouping->plan))
        return -EAGAIN;
    for (unsigned i = 0; i < regrouping->count; i++) {
        const struct move *move = &regrouping->plan.moves[i];

        given_up |= move->placement.copies
                        ? move->fresh &
                              ~placement_dropped(disk_table_of(mds), &regrouping->chunks[i]->record.placement)
                        : 0;
    }
    regrouping->tolerant = goal->forces || (regrouping->plan.kind == RECODE_MOVE && !given_up);
    return 0;
}

static int plan_scrub(struct regrouping *regrouping)
{
    if (!group_of(regrouping))
        return -EAGAIN;
    regroup_plan_scrub(group_of(regrouping), &regrouping->plan);
    return 0;
}

/* A disk that is dropped may yet bring what the others lack. */
static int plan_dissolving(struct regrouping *regrouping)
{
    const struct parity_group *group = group_of(regrouping);
    uint32_t kept = members_with_data(regrouping);

    if (!group || (regrouping->when == DISSOLVE_IF_EMPTY && kept))
        return -EAGAIN;
    regrouping->tolerant = regrouping->when == DISSOLVE_REGARDLESS &&
                           group_fewest(disk_table_of(regrouping->mds), group) == group_size(group);
    return regroup_plan_dissolving(regrouping->mds, group, kept, &regrouping->plan) ? 0 : -ENOSPC;
}

/* ---- Locking ---- */

static void unlock_members(struct regrouping *regrouping)
{
    struct store *store = regrouping->mds->store;

    for (; regrouping->locked; regrouping->locked--) {
        const struct chunk *lock =
            space_peek(store_space(store), regrouping->members[regrouping->locked - 1].lock);

        if (lock)
            store_unlock_chunk(store, lock);
    }
}

static int lock_member(struct regrouping *regrouping, unsigned index)
{
    struct mds *mds = regrouping->mds;
    struct move *move = &regrouping->plan.moves[index];
    wire_member *member = &regrouping->members[index];
    int error = index < regrouping->count ? 0 : store_add_parity_row(mds->store, &regrouping->chunks[index]);
    const struct chunk *chunk = regrouping->chunks[index];
    const struct chunk *lock;

    if (error)
        return error;
    move->placement.chunk = chunk_number(chunk);
    move->placement.version = chunk->record.placement.version + 1;
    if ((error =
             store_lock_chunk(mds->store, chunk, move,
                              regrouping->worker ? regrouping->worker->incarnation : mds->setup.self, &lock)))
        return error;
    *member = (wire_member){chunk_number(lock), placement_to_wire(&chunk->record.placement),
                            placement_to_wire(&move->placement), .fresh = move->fresh};
    regrouping->locked++;
    if (chunk->coding) {
        memcpy(member->checksums, chunk->coding->checksums, sizeof member->checksums);
    } else if (index < regrouping->count) {
        memcpy(member->checksums, chunk->digests, sizeof member->checksums);
        COUNT(member, used) = (unsigned)bitmap_bytes(chunk->references.blocks);
        ITEMS(member, used) = memcpy(regrouping->used[index], chunk->references.used, COUNT(member, used));
    }
    return 0;
}

/* Within a transaction. Once the first is locked it will not be run again, so all that the others need is
 * read first. */
static int lock_members(struct regrouping *regrouping, planner *plan)
{
    struct mds *mds = regrouping->mds;
    int error = 0;

    for (unsigned i = 0; i < regrouping->count; i++) {
        if (!(regrouping->chunks[i] = store_chunk(mds->store, regrouping->numbers[i])))
            error = -EAGAIN;
    }
    if (error || (error = plan(regrouping)))
        return error;
    for (unsigned i = 0; i < group_size(&regrouping->plan.group); i++)
        store_foresee_lock(mds->store, regrouping->plan.moves[i]);
    if (regrouping->worker && !tasks_accepted(regrouping->worker))
        regrouping->worker = NULL;
    regrouping->connection = regrouping->worker ? regrouping->worker->connection : 0;
    regrouping->generation = disk_table_generation(disk_table_of(mds));
    for (unsigned i = 0; i < group_size(&regrouping->plan.group) && !error; i++)
        error = lock_member(regrouping, i);
    if (error)
        unlock_members(regrouping);
    return error ? -EAGAIN : 0;
}

/* ---- The work, and its record ---- */

static int run_task(struct regrouping *regrouping, wire_outcome *outcome)
{
    struct mds *mds = regrouping->mds;
    const struct regroup_plan *plan = &regrouping->plan;
    wire_work work = {WORK_RECODE, .as.recoding = {plan->kind,
                                                   plan->group.data_count,
                                                   regrouping->tolerant,
                                                   {regrouping->locked, regrouping->members}}};
    unsigned expected =
        RECODED_CHECKSUMS + (plan->kind == RECODE_FORM ? regrouping->locked * STRIPE_UNITS : 0);

    if (regrouping->generation != disk_table_generation(disk_table_of(mds)) ||
        (regrouping->worker &&
         (regrouping->worker->connection != regrouping->connection || !tasks_accepted(regrouping->worker))))
        return -EAGAIN;
    int error = task_run(mds, regrouping->worker, &work, &(struct pace){0}, outcome);

    if (error == -EIO && COUNT(outcome, numbers))
        regrouping->result->distrusted = (uint32_t)*ITEMS(outcome, numbers);
    if (error || COUNT(outcome, numbers) != expected)
        return error ? error : -EAGAIN;
    regrouping->result->repaired = ITEMS(outcome, numbers)[RECODED_REPAIRED];
    regrouping->result->doubtful = ITEMS(outcome, numbers)[RECODED_DOUBTFUL];
    return 0;
}

/* A hello may have ended the locks, and a mirrored chunk may have been moved. */
static bool is_unchanged(const struct regrouping *regrouping)
{
    const struct space *space = store_space(regrouping->mds->store);

    for (const wire_member *member = regrouping->members; member < regrouping->members + regrouping->locked;
         member++) {
        if (!space_peek(space, member->lock) ||
            space_peek(space, member->from.chunk)->record.placement.version != member->from.chunk_version)
            return false;
    }
    return regrouping->generation == disk_table_generation(disk_table_of(regrouping->mds));
}

static void record(struct regrouping *regrouping, const wire_outcome *outcome)
{
    struct store *store = regrouping->mds->store;
    const struct regroup_plan *plan = &regrouping->plan;
    struct parity_group group = plan->group;
    struct member_move moves[MEMBERS_MAX];
    struct coding codings[MEMBERS_MAX];

    for (unsigned i = 0; i < regrouping->locked; i++) {
        group.members[i].chunk = plan->moves[i].placement.chunk;
        memcpy(group.members[i].slabs, plan->moves[i].placement.slabs[0], sizeof group.members[i].slabs);
    }
    for (unsigned i = 0; i < regrouping->locked; i++) {
        const wire_member *member = &regrouping->members[i];

        codings[i].group = group;
        for (unsigned unit = 0; unit < STRIPE_UNITS; unit++)
            codings[i].checksums[unit] =
                plan->kind == RECODE_FORM
                    ? (uint32_t)ITEMS(outcome, numbers)[RECODED_CHECKSUMS + i * STRIPE_UNITS + unit]
                    : member->checksums[unit];
        moves[i] =
            (struct member_move){space_peek(store_space(store), member->lock), plan->moves[i].placement,
                                 plan->kind == RECODE_DISSOLVE ? NULL : &codings[i]};
    }
    store_finish_regrouping(store, moves, regrouping->locked);
    regrouping->locked = 0;
}

static int work_and_record(struct regrouping *regrouping)
{
    struct mds *mds = regrouping->mds;
    wire_outcome outcome = {0};
    int error = run_task(regrouping, &outcome);

    /* A head that has not answered may still be at work, so its locks stay (TASK2). */
    if (error != -ECONNRESET) {
        store_begin(mds->store);
        if (!error && !is_unchanged(regrouping))
            error = -EAGAIN;
        if (!error && regrouping->plan.kind != RECODE_SCRUB)
            record(regrouping, &outcome);
        unlock_members(regrouping);
        store_end(mds->store, 0);
        maintenance_call(mds);
    }
    WIRE_FREE(wire_outcome, &outcome);
    return error && error != -EIO ? -EAGAIN : error;
}

/* MAINT1 is kept by one chunk, `key`, for the whole group. */
static int regroup(struct regrouping *regrouping, uint32_t key, planner *plan)
{
    struct mds *mds = regrouping->mds;
    int error = 0;

    maintenance_begin_chunk_work(mds, key);
    for (struct attempts attempts = {.in_passing = true}; store_attempt(mds->store, &attempts);
         store_end(mds->store, 0))
        error = lock_members(regrouping, plan);
    if (!error && (error = work_and_record(regrouping)) == 0)
        regrouping->result->bytes = regroup_plan_bytes(mds, &regrouping->plan);
    maintenance_end_chunk_work(mds, key);
    return error;
}

static int regroup_with(struct regrouping *regrouping, uint32_t member, planner *plan)
{
    struct store *store = regrouping->mds->store;
    uint32_t leader = 0;

    *regrouping->result = (struct regrouped){0};
    for (struct attempts attempts = {.in_passing = true}; store_attempt(store, &attempts);
         store_end(store, 0)) {
        const struct chunk *chunk = store_chunk(store, member);

        if (!chunk || !chunk->coding)
            continue;
        leader = group_leader(&chunk->coding->group);
        regrouping->count = group_size(&chunk->coding->group);
        for (unsigned i = 0; i < regrouping->count; i++)
            regrouping->numbers[i] = chunk->coding->group.members[i].chunk;
    }
    return leader ? regroup(regrouping, leader, plan) : -EAGAIN;
}

int regroup_form(struct mds *mds, const uint32_t *chunks, unsigned count, struct session *worker,
                 struct regrouped *result)
{
    struct regrouping regrouping = {mds, worker, .result = result, .count = count};

    *result = (struct regrouped){0};
    memcpy(regrouping.numbers, chunks, count * sizeof *chunks);
    return regroup(&regrouping, *chunks, plan_forming);
}

int regroup_move(struct mds *mds, uint32_t member, const struct move_goal *goal, struct session *worker,
                 struct regrouped *result)
{
    return regroup_with(&(struct regrouping){mds, worker, .result = result, .goal = goal}, member, plan_move);
}

int regroup_scrub(struct mds *mds, uint32_t member, struct session *worker, struct regrouped *result)
{
    return regroup_with(&(struct regrouping){mds, worker, .result = result}, member, plan_scrub);
}

int regroup_dissolve(struct mds *mds, uint32_t member, enum dissolving when)
{
    return regroup_with(&(struct regrouping){mds, .result = &(struct regrouped){0}, .when = when}, member,
                        plan_dissolving);
}
