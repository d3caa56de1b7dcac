/* Tasks: work that the server gives to a head, or does on its own.
 *
 * TASK1. A task belongs to one connection. When that ends, the server stops waiting, and the head stops
 *        whatever only reads.
 * TASK2. A head writes for a task only under a maintenance lock that it owns. It reports that lock in each
 *        hello until it has stopped, so a lost head's stays in quarantine like its chunks.
 * TASK3. Tasks go to other heads only while every member's release knows them.
 */
#pragma once

#include "mds/core/server.h"
#include "store/pace.h"

/* What a head brings to a task. */
struct workplace {
    struct volume *volume;
    uint64_t disk_table; /* the generation under which the task was given */
    struct pace *pace;
    struct locator locator;
    struct node_cache *warm; /* only for WORK_WARM. It is not touched once the pace has stopped */
    struct store *view;      /* or NULL: one that is open already, in place of the task's root */
    struct totals *totals;   /* NULL while all transactions are held up, when nothing is counted */
};

/* The maintenance locks under which it writes. */
static inline unsigned work_lock_count(const wire_work *work)
{
    if (work->kind == WORK_RECODE)
        return COUNT(&work->as.recoding, members);
    return work->kind == WORK_COPY ? 1 : 0;
}

static inline uint32_t work_lock(const wire_work *work, unsigned index)
{
    return work->kind == WORK_RECODE ? ITEMS(&work->as.recoding, members)[index].lock : work->as.copying.lock;
}

/* Whether that session can be given a task now. The server's own head never is: NULL stands for it. */
bool tasks_accepted(const struct session *session);

/* Returns the outcome's error, or -ECONNRESET if the connection has ended first. The caller frees the outcome
 * in any case. A task that writes begins once all that came before, its lock too, is durable. */
int task_run(struct mds *mds, struct session *session, const wire_work *work, struct pace *pace,
             wire_outcome *outcome);

void tasks_take_report(struct session *session, wire_task_report *report);
void tasks_abandon(struct session *session);
