#include "appliance/admin/sites/replicator.h"

#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "appliance/admin/gates/gates.h"
#include "appliance/admin/sites/manifest.h"
#include "appliance/admin/sites/peers.h"
#include "appliance/config/text.h"
#include "appliance/services/quorum/reports.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/storage/volume_status.h"
#include "appliance/services/supervision/event_loop.h"
#include "appliance/services/supervision/timer.h"
#include "base/log.h"
#include "base/memory.h"

#define FIRST_RETRY SECOND
#define LONGEST_RETRY (30 * SECOND)

/* A transfer whose connection breaks is taken up again so often, before that counts as a failure. */
enum { RUNS_AT_ONCE = 16, BREAKS_FORGIVEN = 3 };

struct task {
    char *share;
    bool running;
    uint64_t began;
    uint64_t retry_at; /* 0: the last run succeeded */
    unsigned failures;
    json_t *row;       /* as the latest run found it */
    json_t *tree_part; /* the manifest whose quotas are in force */
    json_t *outcome;
};

static struct {
    struct task **tasks;
    size_t count;
    unsigned running;
    json_t *progress;
} replicator;

static const json_t *told_by_any_head(const char *field, const char *share)
{
    const json_t *newest = NULL;

    rows_for_each (head, replica_table("heads")) {
        const json_t *told = json_object_get(json_object_get(reports_of(head_of(head)), field), share);

        if (told && (!newest || row_number(told, "as_of") > row_number(newest, "as_of")))
            newest = told;
    }
    return newest;
}

const json_t *replicator_outcome(const char *share)
{
    return told_by_any_head("replicas", share);
}

const json_t *replicator_progress(const char *share)
{
    return told_by_any_head("transfers", share);
}

static void publish_outcomes(void)
{
    json_t *outcomes = json_object();

    for (size_t i = 0; i < replicator.count; i++)
        if (json_object_get(replicator.tasks[i]->outcome, "as_of"))
            json_object_set_new(outcomes, replicator.tasks[i]->share,
                                json_copy(replicator.tasks[i]->outcome));
    reports_set("replicas", outcomes);
    reports_set_figure("transfers", json_copy(replicator.progress));
    event_loop_wake();
}

/* NULL unless this head is to run it. */
static json_t *row_to_run(const char *name)
{
    const json_t *share = rows_find(replica_table("shares"), "name", name);

    if (!share || row_flag(share, "deleting") || !volume_status_served_here(row_text(share, "filesystem")))
        return NULL;
    return rows_find(replica_table("replicas"), "share", name);
}

/* ---- One run ---- */

json_t *replicator_describe(struct conversation *conversation, struct call *call, const json_t *peer,
                            const char *source)
{
    json_t *manifest =
        conversation_dial(conversation, call, peer)
            ? conversation_ask(conversation, json_pack("{s:s, s:s}", "do", "describe", "share", source))
            : NULL;

    return manifest && manifest_check(call, manifest) ? manifest : NULL;
}

json_t *replicator_survey(struct call *call, const json_t *share, const json_t *peer)
{
    char prefix[LERNAS_NAME_MAX + 1];

    peers_snapshot_prefix(peer, prefix);
    return call_request(call, row_text(share, "filesystem"),
                        json_pack("{s:s, s:s, s:s}", "do", "replica-show", "share", row_text(share, "name"),
                                  "prefix", prefix));
}

/* A transfer also ends for another cap, or a pause; the next takes up where it stands. */
static bool is_still_wanted(struct conversation *conversation)
{
    const struct task *task = conversation->context;
    const json_t *row = row_to_run(task->share);

    if (monotonic_now() >= task->began + SECOND) {
        json_object_set_new(replicator.progress, task->share,
                            json_integer((json_int_t)conversation->bytes_done));
        reports_set_figure("transfers", json_copy(replicator.progress));
        reports_stay_awake();
    }
    conversation->broken = !row || row_number(row, "cap") != row_number(task->row, "cap") ||
                           (row_flag(row, "paused") && !row_flag(task->row, "paused"));
    return !conversation->broken;
}

struct times {
    uint64_t now;
    uint64_t as_of;
};

static int pull(struct transfer_end *end, void *context)
{
    struct times *times = context;

    return transfer_pull(end, times->now, &times->as_of);
}

/* Before any file arrives, so that none is served to more people than at its source. One that follows this
 * share has only this share's own settings to tell, unless it is handing over (PULL3). */
static bool follow_manifest(struct call *call, const struct task *task, json_t *manifest,
                            const json_t *survey)
{
    bool echoes = row_flag(manifest, "follows_asker") &&
                  !(row_is(manifest, "state", "diverged") && row_is(survey, "state", "following"));

    json_object_set(call->arguments, "manifest", manifest);
    return echoes || manifest_is_followed(call, task->row, manifest) ||
           call_change_providing(call, manifest_follow, gates_provide);
}

static bool follow_quotas(struct call *call, struct task *task)
{
    json_t *kept = config_keep(call->config, manifest_to_keep(json_object_get(call->arguments, "manifest")));
    const json_t *share = call_find(call, "shares", "share", "share");

    if (!json_equal(kept, task->tree_part) && !(share && manifest_follow_in_tree(call, share, kept, false)))
        return false;
    value_replace(&task->tree_part, json_incref(kept));
    return true;
}

static bool converse(struct conversation *conversation, struct call *call, struct task *task,
                     struct times *times)
{
    const json_t *share = call_find(call, "shares", "share", "share");
    const json_t *peer = rows_find(call_table(call, "peers"), "name", row_text(task->row, "peer"));
    const json_t *survey = share ? replicator_survey(call, share, peer) : NULL;

    if (!survey)
        return false;
    times->as_of = (uint64_t)row_number(survey, "as_of");
    if (!json_object_get(task->outcome, "as_of")) {
        json_object_set(task->outcome, "as_of", json_object_get(survey, "as_of"));
        publish_outcomes();
    }
    if (row_flag(task->row, "paused") &&
        row_number(task->row, "asked") == row_number(task->outcome, "answered"))
        return true;

    json_t *manifest = replicator_describe(conversation, call, peer, row_text(task->row, "source"));

    conversation->goes_on = is_still_wanted;
    conversation->context = task;
    return manifest && conversation_concerns(conversation, share, peer) &&
           follow_manifest(call, task, manifest, survey) &&
           conversation_say(conversation, json_pack("{s:s, s:O}", "do", "pull", "cap",
                                                    json_object_get(task->row, "cap"))) &&
           conversation_run(conversation, pull, times) && follow_quotas(call, task);
}

static void note_success(struct task *task, const struct conversation *conversation,
                         const struct times *times)
{
    json_object_del(task->outcome, "problem");
    task->failures = 0;
    task->retry_at = 0;
    if (conversation->link)
        json_object_update_new(
            task->outcome, json_pack("{s:I, s:I, s:I}", "as_of", (json_int_t)times->as_of, "bytes_last",
                                     (json_int_t)peer_link_bytes_received(conversation->link), "seconds_last",
                                     (json_int_t)((monotonic_now() - task->began) / SECOND)));
    /* It has finished an earlier transfer, which lacks what came since. */
    if (conversation->link && times->as_of != times->now)
        task->retry_at = monotonic_now();
    else
        json_object_set(task->outcome, "answered", json_object_get(task->row, "asked"));
}

static void note_failure(struct task *task, const struct conversation *conversation, const char *reason)
{
    if (conversation->bytes_done)
        task->failures = 0;
    task->retry_at =
        monotonic_now() + MIN(FIRST_RETRY << MIN(task->failures, 8),
                              MIN(LONGEST_RETRY, (uint64_t)row_number(task->row, "every") * SECOND));
    if (!row_is(task->outcome, "problem", reason))
        log_warning("replica %s: %s", task->share, reason);
    if (task->failures++ >= BREAKS_FORGIVEN || !conversation->broken)
        json_object_update_new(task->outcome, json_pack("{s:s, s:O}", "problem", reason, "answered",
                                                        json_object_get(task->row, "asked")));
}

static void *run(void *argument)
{
    static const struct parameter named[] = {{"share", .positional = true}, {0}};
    static const struct operation following = {"replica run", .parameters = named};
    struct task *task = argument;
    struct call call = {.operation = &following, .arguments = json_pack("{s:s}", "share", task->share)};
    struct times times = {.now = (uint64_t)time(NULL)};
    struct conversation conversation;

    manager_lock();
    snprintf(call.who, sizeof call.who, "peer %s", row_text(task->row, "peer"));
    call_refresh(&call);
    conversation_begin(&conversation, &call, NULL);
    if (converse(&conversation, &call, task, &times))
        note_success(task, &conversation, &times);
    else
        note_failure(task, &conversation, call.refusal.reason);
    json_object_del(replicator.progress, task->share);
    publish_outcomes();
    conversation_end(&conversation);
    call_end(&call);
    task->running = false;
    replicator.running--;
    event_loop_wake();
    manager_unlock();
    return NULL;
}

/* ---- The clock ---- */

static struct task *task_of(const char *share)
{
    for (size_t i = 0; i < replicator.count; i++)
        if (strcmp(replicator.tasks[i]->share, share) == 0)
            return replicator.tasks[i];
    return NULL;
}

static bool is_due(const struct task *task, const json_t *row)
{
    if (task->running || replicator.running == RUNS_AT_ONCE)
        return false;
    if (!task->row || row_number(row, "asked") != row_number(task->row, "asked"))
        return true;
    if (row_flag(row, "paused") && row_number(row, "asked") == row_number(task->outcome, "answered"))
        return false;
    return monotonic_now() >=
           (task->retry_at ? task->retry_at : task->began + (uint64_t)row_number(row, "every") * SECOND);
}

/* A paused replica's runs count as answered by a head that takes it over. */
static struct task *add_task(const json_t *row)
{
    struct task *task = memory_new(sizeof *task);

    task->share = text_format("%s", row_text(row, "share"));
    task->outcome =
        json_pack("{s:I}", "answered", (json_int_t)(row_flag(row, "paused") ? row_number(row, "asked") : -1));
    APPEND(replicator.tasks, replicator.count) = task;
    return task;
}

static void drop_stale_tasks(void)
{
    for (size_t i = replicator.count; i-- > 0;) {
        struct task *task = replicator.tasks[i];

        if (task->running || row_to_run(task->share))
            continue;
        replicator.tasks[i] = replicator.tasks[--replicator.count];
        json_decref(task->row);
        json_decref(task->tree_part);
        json_decref(task->outcome);
        free(task->share);
        free(task);
        publish_outcomes();
    }
}

/* Of those that are due, the one whose last run began first. */
static struct task *next_due(void)
{
    struct task *chosen = NULL;

    rows_for_each (row, replica_table("replicas")) {
        struct task *task = task_of(row_text(row, "share"));

        if (!task && row_to_run(row_text(row, "share")))
            task = add_task(row);
        if (task && is_due(task, row) && (!chosen || task->began < chosen->began) && row_to_run(task->share))
            chosen = task;
    }
    return chosen;
}

void replicator_poll(void)
{
    if (!replicator.progress)
        replicator.progress = json_object();
    drop_stale_tasks();
    for (struct task *task; (task = next_due());) {
        value_replace(&task->row, json_incref(row_to_run(task->share)));
        task->began = monotonic_now();
        task->retry_at = task->began + FIRST_RETRY;
        task->running = thread_start(run, task);
        replicator.running += task->running;
    }
}
