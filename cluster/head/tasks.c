#include "head/tasks.h"

#include <stdlib.h>

#include "base/memory.h"
#include "common/placement.h"
#include "head/uplink/uplink.h"
#include "mds/services/totals.h"
#include "mds/work.h"

struct head_tasks {
    struct list running;
    struct wait_group writers;
    struct node_cache *warm;
    struct totals *totals;
};

struct head_task {
    struct list_link link;
    struct mount *mount;
    wire_task message;
    uint64_t connection;
    struct pace pace;
    bool awaits_verdict;
    struct condition judged;
};

struct head_tasks *head_tasks_new(void)
{
    struct head_tasks *tasks = memory_new(sizeof *tasks);

    tasks->totals = totals_new();
    return tasks;
}

static bool writes(const struct head_task *task)
{
    return work_lock_count(&task->message.work);
}

static bool is_connected(const struct head_task *task)
{
    return task->connection == uplink_status(task->mount).connection;
}

static void stop(struct head_task *task)
{
    task->pace.stopped = true;
    condition_wake(&task->judged);
}

static bool ask_verdict(void *context, uint64_t bytes)
{
    struct head_task *task = context;

    uplink_send(task->mount, &(wire_upward){.kind = UP_TASK, .as.report = {task->message.id, NULL, bytes}});
    for (task->awaits_verdict = true; task->awaits_verdict && !task->pace.stopped;)
        condition_wait(&task->judged);
    return !task->pace.stopped;
}

static int locate_chunk(void *mount, uint32_t chunk, struct placement *placement)
{
    wire_reply reply;
    int error =
        uplink_call(mount, &(wire_call){.arguments = {CALL_PLACE, .as.chunk = chunk}}, &reply, NULL, NULL);

    if (!error && COUNT(&reply, placements) != 1)
        error = -EIO;
    if (!error)
        *placement = placement_from_wire(ITEMS(&reply, placements));
    WIRE_FREE(wire_reply, &reply);
    return error;
}

/* Another connection's server knows nothing of the task. It is only given its locks back. */
static void conclude(struct head_task *task, wire_outcome *outcome)
{
    if (is_connected(task)) {
        uplink_send(task->mount,
                    &(wire_upward){.kind = UP_TASK, .as.report = {task->message.id, outcome, 0}});
        return;
    }
    for (unsigned i = 0; i < work_lock_count(&task->message.work); i++) {
        wire_arguments giving_back = {.kind = CALL_RETURN_SPACE,
                                      .as.chunk = work_lock(&task->message.work, i)};

        uplink_send(task->mount,
                    &(wire_upward){.kind = UP_REQUEST, .as.request.call.arguments = giving_back});
    }
}

static void run_task(void *argument)
{
    struct head_task *task = argument;
    struct mount *mount = task->mount;
    wire_outcome outcome = {.error = -ECANCELED};

    request_context()->unasked = true;
    while (disk_table_generation(&mount->volume->disk_table) < task->message.disk_table &&
           !task->pace.stopped && !mount->head->stopping)
        condition_wait_until(&mount->head->changed, clock_now() + SECOND);
    if (task->pace.stopped || mount->head->stopping)
        outcome.text = memory_new(1);
    else
        work_perform(&(struct workplace){mount->volume,
                                         task->message.disk_table,
                                         &task->pace,
                                         {locate_chunk, mount},
                                         mount->tasks->warm,
                                         NULL,
                                         mount->tasks->totals},
                     &task->message.work, &outcome);
    conclude(task, &outcome);
    list_remove(&mount->tasks->running, &task->link);
    WIRE_FREE(wire_outcome, &outcome);
    WIRE_FREE(wire_task, &task->message);
    free(task);
}

void head_tasks_start(struct mount *mount, wire_task *message)
{
    struct head_tasks *tasks = mount->tasks;
    struct head_task *task = memory_new(sizeof *task);

    *task = (struct head_task){.mount = mount,
                               .message = *message,
                               .connection = uplink_status(mount).connection,
                               .pace = {.goes_on = ask_verdict, .context = task}};
    *message = (wire_task){0};
    if (task->message.work.kind == WORK_WARM && !tasks->warm)
        tasks->warm = node_cache_new(mount->volume);
    list_append(&tasks->running, &task->link);
    fiber_start(writes(task) ? &tasks->writers : NULL, run_task, task);
}

void head_tasks_take_verdict(struct mount *mount, const wire_task_verdict *verdict)
{
    list_for_each (struct head_task, task, &mount->tasks->running, link) {
        if (task->message.id != verdict->id || !is_connected(task))
            continue;
        task->awaits_verdict = false;
        task->pace.stopped |= !verdict->goes_on;
        condition_wake(&task->judged);
    }
}

void head_tasks_server_lost(struct mount *mount)
{
    list_for_each (struct head_task, task, &mount->tasks->running, link)
        stop(task);
}

void head_tasks_report(const struct mount *mount, wire_hello *hello)
{
    list_for_each (struct head_task, task, &mount->tasks->running, link) {
        for (unsigned i = 0; i < work_lock_count(&task->message.work); i++)
            ADD(hello, chunks) = work_lock(&task->message.work, i);
    }
}

void head_tasks_await_writers(struct mount *mount)
{
    wait_group_wait(&mount->tasks->writers);
}

struct node_cache *head_tasks_warm_cache(const struct mount *mount)
{
    return mount->tasks->warm;
}

struct node_cache *head_tasks_take_warm_cache(struct mount *mount)
{
    struct node_cache *warm = mount->tasks->warm;

    list_for_each (struct head_task, task, &mount->tasks->running, link) {
        if (task->message.work.kind == WORK_WARM)
            stop(task);
    }
    mount->tasks->warm = NULL;
    return warm;
}

static void free_cache(void *cache)
{
    node_cache_free(cache);
}

void head_tasks_drop_warm_cache(struct mount *mount)
{
    if (mount->tasks->warm)
        fiber_start(NULL, free_cache, head_tasks_take_warm_cache(mount));
}

struct totals *head_tasks_totals(const struct mount *mount)
{
    return mount->tasks->totals;
}
