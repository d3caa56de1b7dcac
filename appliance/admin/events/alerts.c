#include "appliance/admin/events/alerts.h"

#include <sodium.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "appliance/admin/call/preview.h"
#include "appliance/admin/events/delivery.h"
#include "appliance/admin/events/handlers.h"
#include "appliance/config/text.h"
#include "appliance/services/quorum/quorum.h"
#include "appliance/services/quorum/reports.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/supervision/event_loop.h"
#include "appliance/services/supervision/timer.h"
#include "appliance/services/web/certificate.h"
#include "base/log.h"
#include "base/memory.h"

#define STAGGER_TIME (3 * SECOND)
#define FIRST_RETRY (2 * SECOND)
#define LONGEST_RETRY (300 * SECOND)
#define LIFETIME (DAY_SECONDS * SECOND)

enum { QUEUE_MAX = 1000 };

/* An alert is {receiver, subject, event}. In the queue it also has "raised", "due" and "failures". */
static struct {
    json_t *queue;    /* the oldest first */
    json_t *latest;   /* receiver and subject -> the newest event that is known */
    json_t *problems; /* receiver -> why the last delivery from this head failed */
} alerts;

enum severity { SEVERITY_GOOD, SEVERITY_WARNING, SEVERITY_BAD };

static enum severity severity(const json_t *row)
{
    if (row_is(row, "level", "bad"))
        return SEVERITY_BAD;
    return row_is(row, "level", "warning") ? SEVERITY_WARNING : SEVERITY_GOOD;
}

/* A new list of the receivers of every kind. */
static json_t *receivers_in(const json_t *settings)
{
    json_t *receivers = json_array();

    json_array_extend(receivers, json_object_get(settings, "alerts"));
    json_array_extend(receivers, json_object_get(settings, "syslogs"));
    return receivers;
}

static const json_t *receiver_in(const json_t *settings, const char *name)
{
    const json_t *receiver = rows_find(json_object_get(settings, "alerts"), "name", name);

    return receiver ? receiver : rows_find(json_object_get(settings, "syslogs"), "name", name);
}

static const json_t *receiver_named(const char *name)
{
    return receiver_in(replica_settings(), name);
}

static void postpone(json_t *alert, uint64_t delay)
{
    uint64_t due = monotonic_now() + delay;

    rows_for_each (head, replica_table("heads"))
        if (head_of(head).number < replica_self().number && quorum_has(head_of(head)))
            due += STAGGER_TIME;
    json_object_set_new(alert, "due", json_integer((json_int_t)due));
}

static void enqueue(const json_t *receiver, const char *subject, json_t *event)
{
    char *key = text_format("%s %s", row_text(receiver, "name"), subject);
    const json_t *latest = json_object_get(alerts.latest, key);
    bool is_new = !row_is(latest, "event", row_text(event, "event"));

    if (is_new && MAX(severity(event), severity(latest)) >= severity(receiver)) {
        json_t *alert = json_pack("{s:s, s:s, s:O, s:I}", "receiver", row_text(receiver, "name"), "subject",
                                  subject, "event", event, "raised", (json_int_t)monotonic_now());

        postpone(alert, 0);
        json_array_append_new(alerts.queue, alert);
        if (json_array_size(alerts.queue) > QUEUE_MAX)
            json_array_remove(alerts.queue, 0);
    }
    json_object_set(alerts.latest, key, event);
    free(key);
}

void alerts_raise(const char *subject, json_t *event)
{
    json_t *receivers = receivers_in(replica_settings());

    rows_for_each (receiver, receivers)
        enqueue(receiver, subject, event);
    json_decref(receivers);
}

/* The place in the queue of the first alert that says the same, or the queue's length. */
static size_t find(const json_t *alert)
{
    rows_for_each (queued, alerts.queue)
        if (row_is(queued, "receiver", row_text(alert, "receiver")) &&
            row_is(json_object_get(queued, "event"), "event",
                   row_text(json_object_get(alert, "event"), "event")))
            return queued_index;
    return json_array_size(alerts.queue);
}

/* Another head is about to send an alert, or has sent it. This head may not have seen the event itself. */
static void receive(json_t *alert)
{
    const json_t *receiver = receiver_named(row_text(alert, "receiver"));
    bool sent = row_flag(alert, "sent");

    if (receiver && !sent && find(alert) == json_array_size(alerts.queue))
        enqueue(receiver, row_text(alert, "subject"), json_object_get(alert, "event"));
    if (sent)
        json_array_remove(alerts.queue, find(alert));
    else
        postpone(json_array_get(alerts.queue, find(alert)), DELIVERY_SECONDS * SECOND + STAGGER_TIME);
}

static void note_problem(const char *receiver, const char *problem)
{
    if (*problem)
        json_object_set_new(alerts.problems, receiver, json_string(problem));
    else
        json_object_del(alerts.problems, receiver);
    reports_set("alert_problems", json_copy(alerts.problems));
}

static enum delivery deliver(const json_t *receiver, const json_t *event, struct refusal *refusal)
{
    json_t *copy = json_deep_copy(receiver);
    json_t *message = json_deep_copy(event);

    json_object_set_new(message, "cluster", json_string(row_text(replica_table("cluster"), "name")));
    json_object_set_new(message, "head", json_string(row_text(replica_head(replica_self()), "name")));
    manager_unlock();

    enum delivery outcome = delivery_send(copy, message, refusal);

    manager_lock();
    note_problem(row_text(copy, "name"), outcome == DELIVERED ? "" : refusal->reason);
    json_decref(message);
    json_decref(copy);
    return outcome;
}

static void attempt(json_t *alert)
{
    const json_t *receiver = receiver_named(row_text(alert, "receiver"));
    int64_t failures = row_number(alert, "failures");
    struct refusal refusal;

    if (!receiver || monotonic_now() - (uint64_t)row_number(alert, "raised") > LIFETIME) {
        json_array_remove(alerts.queue, find(alert));
        return;
    }
    /* Only a first attempt holds the others back: they may reach a server that this head cannot. */
    if (!failures)
        reports_broadcast(BROADCAST_ALERT, alert);
    if (deliver(receiver, json_object_get(alert, "event"), &refusal) != NOT_DELIVERED) {
        json_object_set_new(alert, "sent", json_true());
        reports_broadcast(BROADCAST_ALERT, alert);
        json_array_remove(alerts.queue, find(alert));
        return;
    }
    log_warning("alert \"%s\": %s", row_text(alert, "receiver"), refusal.reason);
    json_object_set_new(alert, "failures", json_integer(failures + 1));
    postpone(alert, MIN(FIRST_RETRY << MIN(failures, 10), LONGEST_RETRY));
}

static json_t *next_due(void)
{
    rows_for_each (alert, alerts.queue)
        if ((uint64_t)row_number(alert, "due") <= monotonic_now() &&
            rows_find(alerts.queue, "receiver", row_text(alert, "receiver")) == alert)
            return alert;
    return NULL;
}

/* Forgets a deleted receiver's problem, which a new receiver of the same name would otherwise show. */
static void forget_deleted(void)
{
    const char *name;
    json_t *problem;
    void *next;

    json_object_foreach_safe(alerts.problems, next, name, problem) if (!receiver_named(name))
        note_problem(name, "");
}

static bool has_work(void *unused)
{
    const char *name;
    json_t *problem;

    (void)unused;
    json_object_foreach (alerts.problems, name, problem)
        if (!receiver_named(name))
            return true;
    return next_due();
}

static void *work(void *unused)
{
    manager_lock();
    for (;;) {
        event_loop_await_until(has_work, NULL);

        json_t *alert = json_incref(next_due());

        forget_deleted();
        if (alert)
            attempt(alert);
        json_decref(alert);
    }
    return unused;
}

bool alerts_init(void)
{
    alerts.queue = json_array();
    alerts.latest = json_object();
    alerts.problems = json_object();
    reports_subscribe(BROADCAST_ALERT, receive);
    return delivery_init() && thread_start(work, NULL);
}

/* ---- Operations ---- */

/* A new text: why each head's last delivery to that receiver failed. */
static json_t *problems_of(const char *receiver)
{
    json_t *problems = json_array();

    rows_for_each (head, replica_table("heads")) {
        bool self = head_id_equal(head_of(head), replica_self());
        const json_t *own =
            self ? alerts.problems : json_object_get(reports_of(head_of(head)), "alert_problems");

        if (*row_text(own, receiver))
            json_array_append_new(problems,
                                  json_sprintf("%s: %s", row_text(head, "name"), row_text(own, receiver)));
    }

    char *text = value_text(problems);

    value_replace(&problems, json_string(text));
    free(text);
    return problems;
}

bool handle_alert_list(struct call *call)
{
    json_t *receivers = config_keep(call->config, receivers_in(call->settings));
    json_t *rows = json_array();

    rows_for_each (receiver, receivers) {
        const char *name = row_text(receiver, "name");

        json_array_append_new(rows, json_pack("{s:s, s:o, s:s, s:o}", "name", name, "to",
                                              delivery_describe(receiver), "least",
                                              row_text(receiver, "level"), "problem", problems_of(name)));
    }
    return call_answer(call, rows);
}

/* An export has a line for each setting, so the certificates are kept in base64. */
static bool encode_authority(struct call *call)
{
    const char *pem = call_text(call, "ca");
    size_t size = sodium_base64_ENCODED_LEN(strlen(pem), sodium_base64_VARIANT_ORIGINAL);

    if (!*pem)
        return true;
    if (!certificate_check_authority(pem, &call->refusal))
        return false;

    char *encoded = sodium_bin2base64(memory_new(size), size, (const uint8_t *)pem, strlen(pem),
                                      sodium_base64_VARIANT_ORIGINAL);

    json_object_set_new(call->arguments, "ca", json_string(encoded));
    free(encoded);
    return true;
}

static bool add_syslog(struct call *call)
{
    static const char *const others[] = {"mail", "server", "webhook", "sender", "user", "password", "ca"};

    for (size_t i = 0; i < COUNT_OF(others); i++)
        if (*call_text(call, others[i]) || json_array_size(json_object_get(call->arguments, others[i])))
            return call_refuse_as(call, REFUSAL_INVALID, others[i],
                                  "--%s does not go with --syslog; make another receiver for it", others[i]);
    return call_check(call, "syslogs") &&
           call_run(call, "INSERT INTO syslogs (name, level, syslog)"
                          "  VALUES (:name, coalesce(:level, 'good'), :syslog)");
}

static bool add_receiver(struct call *call)
{
    if (receiver_in(call->settings, call_text(call, "name")))
        return call_refuse_as(call, REFUSAL_EXISTS, "name", "alert \"%s\" exists already",
                              call_text(call, "name"));
    if (*call_text(call, "syslog"))
        return add_syslog(call);
    return call_check(call, "alerts") &&
           call_run(call,
                    "INSERT INTO alerts (name, level, webhook, mail, server, sender, user, password, ca)"
                    "  VALUES (:name, coalesce(:level, 'warning'), coalesce(:webhook, ''),"
                    "  coalesce(:mail, '[]'), coalesce(:server, ''), coalesce(:sender, ''),"
                    "  coalesce(:user, ''), coalesce(:password, ''), coalesce(:ca, ''))");
}

bool preview_alert_create(struct call *call)
{
    return encode_authority(call) && call_dry_run(call, add_receiver);
}

bool handle_alert_create(struct call *call)
{
    return encode_authority(call) && call_change(call, add_receiver) &&
           call_say(call, "\"%s\" gets alerts from now on; a test tells whether they arrive",
                    call_text(call, "name"));
}

/* NULL, having refused, if there is none of that name. */
static const json_t *find_receiver(struct call *call)
{
    const json_t *receiver = receiver_in(call->settings, call_text(call, "name"));

    return receiver ? receiver : call_find(call, "alerts", "alert", "name");
}

static bool remove_receiver(struct call *call)
{
    return find_receiver(call) &&
           call_run(call, "DELETE FROM alerts WHERE name = :name; DELETE FROM syslogs WHERE name = :name");
}

bool handle_alert_delete(struct call *call)
{
    return call_change(call, remove_receiver) &&
           call_say(call, "\"%s\" gets no more alerts", call_text(call, "name"));
}

bool handle_alert_test(struct call *call)
{
    const json_t *receiver = find_receiver(call);
    char now[TIME_TEXT_MAX];
    json_t *event = json_pack("{s:s, s:s, s:s}", "time", time_format(time(NULL), now), "level", "good",
                              "event", "this is a test of the alerts");

    config_keep(call->config, event);
    if (!receiver || deliver(receiver, event, &call->refusal) != DELIVERED)
        return false;
    if (*row_text(receiver, "syslog"))
        return call_say_unchanged(
            call, "a test alert has gone to %s; syslog confirms nothing, so look for it there",
            row_text(receiver, "syslog"));
    return call_say_unchanged(call, "the server of \"%s\" took a test alert", call_text(call, "name"));
}

bool preview_alert_test(struct call *call)
{
    return find_receiver(call);
}

bool preview_alert_delete(struct call *call)
{
    return call_dry_run(call, remove_receiver) &&
           preview_add(call, EFFECT_CUTS_OFF, 1, "\"%s\" from all alerts", call_text(call, "name"));
}
