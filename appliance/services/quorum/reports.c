#include "appliance/services/quorum/reports.h"

#include <stdlib.h>
#include <string.h>

#include "appliance/services/replication/replica.h"
#include "appliance/services/supervision/event_loop.h"
#include "appliance/services/supervision/timer.h"

/* A longer gap between iterations was the manager's own pause, and no fault of corosync. */
#define LONGEST_ITERATION (250 * MILLISECOND)

/* Each report wakes every manager, and has corosync's token go round several times. */
#define REPEAT_PERIOD SECOND
#define IDLE_REPEAT_PERIOD (3 * SECOND)
#define IDLE_AFTER (5 * SECOND)

static struct {
    struct group *group;
    json_t *last[HEAD_MAX + 1];
    bool fresh[HEAD_MAX + 1];
    json_t *own;
    json_t *extras;
    json_t *extra_figures;
    bool must_send;
    uint64_t sent_at;
    uint64_t active_at;
    uint64_t published;
    uint64_t silence;
    uint64_t confirmed;
    void (*subscribers[BROADCAST_KINDS])(json_t *body);
} reports;

static void view_changed(void *context, const struct group_view *view)
{
    bool present[HEAD_MAX + 1] = {0};

    (void)context;
    for (unsigned i = 0; i < view->count; i++)
        present[view->heads[i].number] = true;
    for (unsigned head = 1; head <= HEAD_MAX; head++)
        reports.fresh[head] &= present[head];
    reports.must_send = true;
    reports.silence = 0;
    reports_stay_awake();
}

static void message_came(void *context, struct head_id sender, const void *data, size_t size)
{
    (void)context;
    if (!head_id_valid(sender))
        return;

    json_t *message = json_loadb(data, size, 0, NULL);
    json_t *body = json_object_get(message, "news");

    if (body) {
        uint64_t kind = (uint64_t)row_number(message, "kind");

        if (kind < BROADCAST_KINDS && reports.subscribers[kind] && !head_id_equal(sender, replica_self()))
            reports.subscribers[kind](body);
        json_decref(message);
        return;
    }
    if (json_object_get(message, "smb_standby"))
        json_object_set_new(message, "smb", json_false());
    value_replace(&reports.last[sender.number], message);
    reports.fresh[sender.number] = true;
    if (head_id_equal(sender, replica_self())) {
        reports.silence = 0;
        reports.confirmed = (uint64_t)row_number(reports.last[sender.number], "sent");
    }
}

void reports_attach(struct group *group)
{
    static const struct group_events events = {view_changed, message_came};

    reports.group = group;
    reports.silence = 0;
    group->join(group, &events, NULL);
}

void reports_detach(void)
{
    reports.group = NULL;
    memset(reports.fresh, 0, sizeof reports.fresh);
}

static void send_message(const json_t *message)
{
    char *text = json_dumps(message, JSON_COMPACT);

    reports.group->send(reports.group, text, strlen(text));
    free(text);
}

/* A head of the first release takes its turn in a rolling update only while every head says "smb". So one
 * that stands by for it says that, and later releases know better. */
static void send_report(json_t *report, uint64_t now)
{
    json_t *message = json_copy(report);

    json_object_set_new(message, "sent", json_integer((json_int_t)now));
    if (json_object_get(report, "smb_standby"))
        json_object_set_new(message, "smb", json_true());
    send_message(message);
    json_decref(message);
}

static bool has_changed(const json_t *report, const char *field)
{
    const json_t *now = json_object_get(report, field);
    const json_t *before = json_object_get(reports.own, field);

    return now != before && !json_equal(now, before);
}

/* lernasd's other counters grow even while it is idle. */
static bool shows_work(const json_t *figures)
{
    const json_t *now = json_object_get(figures, "counters");
    const json_t *before = json_object_get(reports.own, "counters");

    return has_changed(figures, "client_counters") ||
           row_number(now, "data_bytes_read") != row_number(before, "data_bytes_read") ||
           row_number(now, "data_bytes_written") != row_number(before, "data_bytes_written");
}

/* The history grows in an idle cluster too. */
static bool has_news(json_t *report)
{
    const char *field;
    json_t *value;

    json_object_foreach (report, field, value)
        if (strcmp(field, "history") != 0 && has_changed(report, field))
            return true;
    return false;
}

void reports_publish(json_t *report, json_t *figures)
{
    uint64_t now = monotonic_now();
    const char *field;
    json_t *figure;

    reports.silence += MIN(now - reports.published, LONGEST_ITERATION);
    reports.published = now;
    json_object_update(report, reports.extras);
    json_object_update(figures, reports.extra_figures);
    if (shows_work(figures) || has_news(report))
        reports.active_at = now;
    json_object_set_new(report, "idle", json_boolean(now - reports.active_at > IDLE_AFTER));
    json_object_foreach (figures, field, figure)
        json_object_del(reports.own, field);
    reports.must_send |= !json_equal(report, reports.own);
    value_replace(&reports.own, report);
    json_object_update_new(report, figures);
    reports.must_send |= now - reports.sent_at >= (reports_all_idle() ? IDLE_REPEAT_PERIOD : REPEAT_PERIOD);
    if (!reports.group || !reports.must_send)
        return;
    reports.must_send = false;
    reports.sent_at = now;
    send_report(report, now);
}

void reports_broadcast(enum broadcast_kind kind, json_t *body)
{
    json_t *message = json_pack("{s:O, s:i}", "news", body, "kind", kind);

    if (reports.group && message)
        send_message(message);
    json_decref(message);
}

void reports_subscribe(enum broadcast_kind kind, void (*receive)(json_t *body))
{
    reports.subscribers[kind] = receive;
}

void reports_set(const char *field, json_t *value)
{
    if (!reports.extras)
        reports.extras = json_object();
    json_object_set_new(reports.extras, field, value);
    event_loop_wake();
}

void reports_set_figure(const char *field, json_t *value)
{
    if (!reports.extra_figures)
        reports.extra_figures = json_object();
    json_object_set_new(reports.extra_figures, field, value);
}

void reports_add_service(json_t *report, const struct process *process)
{
    json_object_set_new(json_object_get(report, "services"), process->name,
                        json_string(process_state(process)));
}

json_t *reports_of(struct head_id head)
{
    if (head_id_equal(head, replica_self()))
        return reports.own;
    return reports.fresh[head.number] ? reports.last[head.number] : NULL;
}

json_t *reports_last_of(struct head_id head)
{
    return head_id_equal(head, replica_self()) ? reports.own : reports.last[head.number];
}

bool reports_lack_level(struct head_id head, int64_t level)
{
    const json_t *levels = json_object_get(reports_last_of(head), "levels");
    int64_t highest = row_number(json_object_get(levels, "filesystem"), "highest");

    return highest && highest < level;
}

uint64_t reports_silence(void)
{
    return reports.silence;
}

uint64_t reports_confirmed(void)
{
    return reports.confirmed;
}

bool reports_all_idle(void)
{
    for (unsigned head = 1; head <= HEAD_MAX; head++)
        if (reports.fresh[head] && !row_flag(reports.last[head], "idle"))
            return false;
    return reports.fresh[replica_self().number] && row_flag(reports.own, "idle");
}

void reports_stay_awake(void)
{
    reports.active_at = monotonic_now();
}
