#include "mds/core/tasks.h"

#include "mds/core/hooks.h"
#include "mds/core/outbox.h"
#include "membership/release.h"
#include "store/chunks.h"

struct task {
    struct list_link link;
    uint64_t id;
    bool reported;
    bool abandoned;
    wire_task_report report;
    struct condition changed;
};

bool tasks_accepted(const struct session *session)
{
    const struct mds_setup *setup = &session->mds->setup;

    return session->channel && session->state == SESSION_LIVE &&
           !head_id_equal(session->incarnation.head, setup->self.head) &&
           members_level(setup->members, "filesystem") >= LEVEL_TASKS;
}

void tasks_take_report(struct session *session, wire_task_report *report)
{
    list_for_each (struct task, task, &session->tasks, link) {
        if (task->id != report->id || task->reported)
            continue;
        task->report = *report;
        task->reported = true;
        *report = (wire_task_report){0};
        condition_wake(&task->changed);
        return;
    }
}

void tasks_abandon(struct session *session)
{
    list_for_each (struct task, task, &session->tasks, link) {
        list_remove(&session->tasks, &task->link);
        task->abandoned = true;
        condition_wake(&task->changed);
    }
}

static int await_outcome(struct session *session, struct task *task, struct pace *pace, wire_outcome *outcome)
{
    while (!task->abandoned && !task->report.outcome) {
        if (!task->reported) {
            condition_wait(&task->changed);
            continue;
        }
        task->reported = false;
        wire_task_verdict verdict = {task->id, pace_step(pace, task->report.bytes)};

        if (!task->abandoned)
            channel_send(session->channel, WIRE_CODEC(wire_downward),
                         &(wire_downward){.kind = DOWN_TASK_VERDICT, .as.verdict = verdict});
    }
    if (!task->abandoned)
        list_remove(&session->tasks, &task->link);
    if (!task->report.outcome)
        return -ECONNRESET;
    *outcome = *task->report.outcome;
    free(task->report.outcome);
    return outcome->error;
}

static int locate_chunk(void *argument, uint32_t number, struct placement *placement)
{
    struct store *store = argument;
    const struct chunk *chunk = NULL;

    for (struct attempts attempts = {0}; store_attempt(store, &attempts); store_end(store, 0)) {
        if ((chunk = store_chunk(store, number)))
            *placement = chunk->record.placement;
    }
    return chunk ? 0 : -ENOENT;
}

int task_run(struct mds *mds, struct session *session, const wire_work *work, struct pace *pace,
             wire_outcome *outcome)
{
    uint64_t generation = disk_table_generation(&mds->setup.volume->disk_table);
    uint64_t record = work_lock_count(work) ? store_latest(mds->store) : 0;

    *outcome = (wire_outcome){0};
    if (!session) {
        store_wait(mds->store, record);
        mds->hooks->perform(&(struct workplace){.volume = mds->setup.volume,
                                                .disk_table = generation,
                                                .pace = pace,
                                                .locator = {locate_chunk, mds->store},
                                                .totals = mds->setup.totals},
                            work, outcome);
        return outcome->error;
    }
    if (!tasks_accepted(session))
        return -ECONNRESET;
    struct task task = {.id = ++session->last_task};

    list_append(&session->tasks, &task.link);
    session_post_after(session, &(wire_downward){.kind = DOWN_TASK, .as.task = {task.id, generation, *work}},
                       record);
    return await_outcome(session, &task, pace, outcome);
}
