#include "appliance/admin/call/call.h"

#include <errno.h>
#include <poll.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "appliance/config/history.h"
#include "appliance/config/ids.h"
#include "appliance/config/names.h"
#include "appliance/config/rules.h"
#include "appliance/config/text.h"
#include "appliance/protocol/client.h"
#include "appliance/services/network/host_names.h"
#include "appliance/services/quorum/quorum.h"
#include "appliance/services/quorum/reports.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/storage/config_copies.h"
#include "appliance/services/storage/daemon.h"
#include "appliance/services/storage/requests.h"
#include "appliance/services/supervision/event_loop.h"
#include "appliance/services/supervision/timer.h"
#include "membership/ledger.h"

#define QUORUM_WAIT (3 * SECOND)
#define DAEMON_WAIT (10 * SECOND)
#define UPTAKE_WAIT (30 * SECOND)
#define QUEUE_WAIT (5 * SECOND)

enum { ATTEMPTS_MAX = 200 };

void call_refresh(struct call *call)
{
    config_close(call->config);
    call->config = replica_copy();
    call->settings = config_keep(call->config, json_incref(replica_settings()));
}

struct call call_begin_own(const struct operation *operation)
{
    struct call call = {.operation = operation, .arguments = json_object(), .connection = -1};

    snprintf(call.who, sizeof call.who, "%s", row_text(replica_head(replica_self()), "name"));
    call_refresh(&call);
    return call;
}

void call_end(struct call *call)
{
    config_close(call->config);
    json_decref(call->arguments);
    json_decref(call->result);
    if (call->session) {
        manager_unlock();
        lernas_disconnect(call->session);
        manager_lock();
    }
}

const char *call_text(const struct call *call, const char *name)
{
    return row_text(call->arguments, name);
}

bool call_has(const struct call *call, const char *name)
{
    return json_object_get(call->arguments, name);
}

static json_t *composed(json_t *name)
{
    char *text = name_compose(json_string_value(name));
    json_t *value = json_string(text);

    free(text);
    return value;
}

void call_compose(struct call *call, const char *name)
{
    json_t *given = json_object_get(call->arguments, name);

    if (given)
        json_object_set_new(call->arguments, name,
                            json_is_array(given) ? rows_map(given, composed) : composed(given));
}

json_t *call_table(const struct call *call, const char *name)
{
    return json_object_get(call->settings, name);
}

json_t *call_find(struct call *call, const char *table, const char *kind, const char *parameter)
{
    const char *key = strcmp(table, "addresses") == 0 ? "address" : "name";
    json_t *row = rows_find(call_table(call, table), key, call_text(call, parameter));

    if (!row)
        refusal_fill_as(REFUSAL_NOT_FOUND, &call->refusal, parameter, "there is no %s \"%.255s\"", kind,
                        call_text(call, parameter));
    return row;
}

bool call_run(struct call *call, const char *sql)
{
    return config_run(call->config, sql, call->arguments, &call->refusal);
}

bool call_check(struct call *call, const char *table)
{
    return rules_check_row(call->settings, table, call->arguments, &call->refusal);
}

bool call_need_quorum(struct call *call)
{
    uint64_t deadline = monotonic_now() + QUORUM_WAIT;

    while (!(quorum_held() && replica_current()) && replica_self().number && event_loop_await(deadline))
        continue;
    if (quorum_held() && replica_current())
        return true;
    return call_refuse_as(call, REFUSAL_NO_QUORUM, NULL, "%s%s",
                          replica_self().number ? "this head has no quorum: " : "", quorum_obstacle());
}

/* As a person would type it: a size or a time in units, where those lose nothing. */
static void write_argument(FILE *out, const struct parameter *parameter, const json_t *value)
{
    char *plain = value_text(value);
    const char *text = plain;
    char rounded[SIZE_TEXT_MAX + DURATION_TEXT_MAX];
    uint64_t number = (uint64_t)json_integer_value(value);
    uint64_t back;

    if (parameter->type == PARAMETER_SECRET || parameter->type == PARAMETER_DOCUMENT ||
        strlen(plain) > REASON_MAX)
        text = "...";
    else if (((parameter->type == PARAMETER_SIZE && size_parse(size_format(number, rounded), &back)) ||
              (parameter->type == PARAMETER_DURATION &&
               duration_parse(duration_format(number, rounded), &back))) &&
             number && back == number)
        text = rounded;
    if (*text && !strpbrk(text, " \t\"")) {
        fprintf(out, " %s", text);
    } else {
        fputs(" \"", out);
        for (; *text; text++)
            fprintf(out, "%s%c", strchr("\"\\", *text) ? "\\" : "", *text);
        fputc('"', out);
    }
    free(plain);
}

char *call_describe(const struct call *call)
{
    char *text;
    size_t size;
    FILE *out = open_memstream(&text, &size);

    fputs(call->operation->name, out);
    parameters_for_each (parameter, call->operation) {
        if (call_has(call, parameter->name) && !parameter->positional)
            fprintf(out, " --%s", parameter->name);
        if (call_has(call, parameter->name) && parameter->type != PARAMETER_FLAG)
            write_argument(out, parameter, json_object_get(call->arguments, parameter->name));
    }
    fclose(out);
    return text;
}

bool call_unlocked(struct call *call, bool (*work)(struct call *call))
{
    manager_unlock();

    bool done = work(call);

    manager_lock();
    return done;
}

static bool check_copy(struct call *call)
{
    json_t *settings = config_settings(call->config);
    bool ok = rules_check_change(call->settings, settings, NULL, &call->refusal) &&
              (!row_flag(call->arguments, "reuse-id") || ids_allow_reuse(call->config, &call->refusal)) &&
              ids_check(call->config, call->settings, &call->refusal) &&
              host_names_update(call->config, call->settings, settings, &call->refusal);

    call->edit_differs = !json_equal(call->settings, settings);
    json_decref(settings);
    return ok;
}

static bool copy_differs(struct call *call)
{
    return !json_equal(call->settings, config_keep(call->config, config_settings(call->config)));
}

bool call_dry_run(struct call *call, bool (*edit)(struct call *call))
{
    if (!call_need_quorum(call))
        return false;
    call_refresh(call);
    return edit(call) && call_unlocked(call, check_copy);
}

static bool record(struct call *call)
{
    if (call->unrecorded)
        return call_run(call, "UPDATE cluster SET generation = generation + 1");

    char *what = call_describe(call);
    bool recorded = history_record(call->config, call->who, what, &call->refusal);

    free(what);
    return recorded;
}

static const char *laggard(int64_t generation)
{
    rows_for_each (head, replica_table("heads")) {
        const json_t *report = reports_of(head_of(head));

        if (quorum_has(head_of(head)) && !row_flag(report, "stopping") &&
            row_number(report, "generation") < generation)
            return row_text(head, "name");
    }
    return NULL;
}

static void await_uptake(struct call *call, int64_t generation)
{
    uint64_t deadline = monotonic_now() + UPTAKE_WAIT;

    while (laggard(generation) && event_loop_await(deadline))
        continue;
    if (laggard(generation))
        snprintf(call->caveat, sizeof call->caveat, "; but %s has not taken that up yet",
                 laggard(generation));

    const char *volume = config_copies_await(generation);

    if (volume && !*call->caveat)
        snprintf(call->caveat, sizeof call->caveat, "; but volume \"%s\" has no copy of that yet", volume);
}

bool call_mind_older_heads(struct call *call)
{
    rows_for_each (head, replica_table("heads"))
        if (reports_of(head_of(head)) && !row_flag(reports_of(head_of(head)), "admission"))
            snprintf(call->caveat, sizeof call->caveat, "; but %s ignores that until it is updated",
                     row_text(head, "name"));
    return true;
}

static bool refuse_proposal(struct call *call, int status)
{
    switch (status) {
    case -ECONNABORTED:
        return call_refuse_as(call, REFUSAL_IN_DOUBT, NULL,
                              "the quorum was lost on the way; \"lernas config history\" will show whether "
                              "the change was made");
    case -ENOLINK:
        return call_refuse_as(call, REFUSAL_NO_QUORUM, NULL, "nothing was changed: this head has no quorum");
    case -ESTALE:
        return call_refuse_as(call, REFUSAL_BUSY, NULL,
                              "nothing was changed: other changes kept coming first");
    case -EFBIG:
        return call_refuse_as(
            call, REFUSAL_LIMIT, NULL,
            "nothing was changed: a configuration takes at most %d MiB; put users in fewer groups",
            LEDGER_ENTRY_MAX >> 20);
    default:
        return call_refuse_as(call, REFUSAL_FAILED, NULL, "nothing was changed: %s", strerror(-status));
    }
}

/* Leaves a copy that is ready to be proposed; or with `*needed` false, one that need not be. */
static bool prepare(struct call *call, bool (*edit)(struct call *call), bool (*provide)(struct call *call),
                    unsigned earlier_changes, bool *needed)
{
    if (!call_dry_run(call, edit))
        return false;
    *needed = call->edit_differs;
    if (*needed)
        return call_unlocked(call, record) && (!provide || provide(call));
    if (provide && !provide(call))
        return false;
    *needed = call->changes != earlier_changes || call_unlocked(call, copy_differs);
    return !*needed || call_unlocked(call, record);
}

static bool propose(struct call *call, bool (*edit)(struct call *call), bool (*provide)(struct call *call),
                    bool *needed)
{
    unsigned earlier_changes = call->changes;
    int status = -ESTALE;

    for (int attempt = 0; status == -ESTALE && attempt < ATTEMPTS_MAX; attempt++) {
        if (!prepare(call, edit, provide, earlier_changes, needed))
            return false;
        status = *needed ? replica_propose(call->config) : 0;
    }
    call->in_doubt = status == -ECONNABORTED;
    return !status || refuse_proposal(call, status);
}

void call_note_change(struct call *call, bool changed)
{
    call->weighed = true;
    if (changed)
        call->changes++;
}

bool call_changed(const struct call *call)
{
    return !call->weighed || call->changes;
}

bool call_change(struct call *call, bool (*edit)(struct call *call))
{
    return call_change_providing(call, edit, NULL);
}

bool call_change_providing(struct call *call, bool (*edit)(struct call *call),
                           bool (*provide)(struct call *call))
{
    /* When changes run concurrently, all but one must start again. So each waits for those under way, but
     * only briefly, since one of them may be waiting for a disk. */
    static unsigned under_way;
    uint64_t deadline = monotonic_now() + QUEUE_WAIT;

    while (under_way && event_loop_await(deadline))
        continue;
    under_way++;

    bool needed = false;
    bool made = propose(call, edit, provide, &needed);

    under_way--;
    event_loop_wake();
    if (!made)
        return false;
    call_note_change(call, needed);
    /* Whoever repeats a change that is still on its way to a head waits for that too. */
    await_uptake(call, row_number(call_table(call, "cluster"), "generation") + (needed ? 1 : 0));
    call_refresh(call);
    return true;
}

bool call_connect(struct call *call)
{
    uint64_t deadline = monotonic_now() + DAEMON_WAIT;

    if (call->session)
        return true;
    if (!call_need_quorum(call))
        return false;
    while (!daemon_status() && event_loop_await(deadline))
        continue;
    manager_unlock();

    int error = lernas_connect(LERNAS_SOCKET, &call->session);

    manager_lock();
    if (error)
        call->session = NULL;
    return !error ||
           call_refuse_as(call, REFUSAL_UNAVAILABLE, NULL,
                          "lernasd does not answer on this head (%s); see its log", strerror(-error));
}

/* A request would wait for as long as its filesystem is out of service, but an administrator wants to hear
 * why. */
static bool await_filesystem(struct call *call, const char *name)
{
    uint64_t deadline = monotonic_now() + DAEMON_WAIT;
    const json_t *known = rows_find(json_object_get(daemon_status(), "filesystems"), "name", name);

    /* The status may be stale, and the problem over by now. */
    if (*row_text(known, "problem"))
        daemon_refresh();
    do {
        known = rows_find(json_object_get(daemon_status(), "filesystems"), "name", name);
        if (row_flag(known, "serving") && !row_flag(known, "waiting_for_disks"))
            return true;
    } while (!*row_text(known, "problem") && event_loop_await(deadline));
    known = rows_find(json_object_get(daemon_status(), "filesystems"), "name", name);
    return call_refuse_as(call, REFUSAL_UNAVAILABLE, NULL, "filesystem \"%s\" is not served: %s", name,
                          *row_text(known, "problem") ? row_text(known, "problem") : "it is recovering");
}

json_t *call_request_regardless(struct call *call, const char *filesystem, json_t *request)
{
    json_t *answer = NULL;

    call->error = -ENOTCONN;
    if (call_connect(call)) {
        call->error = request_send(&call->session, filesystem, json_incref(request), &answer, &call->refusal);
        if (call->error)
            call->refusal.code = refusal_code_of_error(call->error);
    }
    json_decref(request);
    return config_keep(call->config, answer);
}

json_t *call_request(struct call *call, const char *filesystem, json_t *request)
{
    if (call_connect(call) && await_filesystem(call, filesystem))
        return call_request_regardless(call, filesystem, request);
    call->error = -ENOTCONN;
    json_decref(request);
    return NULL;
}

json_t *request_dry_run(json_t *request)
{
    json_object_set(request, "of", json_object_get(request, "do"));
    json_object_set_new(request, "do", json_string("rehearse"));
    return request;
}

static json_t *ask_of_share(struct call *call, const json_t *share, json_t *request)
{
    json_t *copy = json_copy(request);

    json_object_set(copy, "share", json_object_get(share, "name"));
    return call_request(call, row_text(share, "filesystem"), copy);
}

json_t *call_share_request(struct call *call, json_t *request)
{
    const json_t *share = call_find(call, "shares", "share", "share");

    config_keep(call->config, request);
    return share ? ask_of_share(call, share, request) : NULL;
}

json_t *call_show_share(struct call *call, const json_t *share)
{
    return call_request(call, row_text(share, "filesystem"),
                        json_pack("{s:s, s:s}", "do", "share-show", "share", row_text(share, "name")));
}

json_t *call_pass(const struct call *call, json_t *request, const char *parameter, const char *field)
{
    if (call_has(call, parameter))
        json_object_set(request, field, json_object_get(call->arguments, parameter));
    return request;
}

json_t *call_gather(struct call *call, json_t *request, const char *field)
{
    json_t *rows = config_keep(call->config, json_array());
    bool all = !call_has(call, "share");

    config_keep(call->config, request);
    if (!all && !call_find(call, "shares", "share", "share"))
        return NULL;
    rows_for_each (share, call_table(call, "shares")) {
        if (all ? row_flag(share, "deleting") : !row_is(share, "name", call_text(call, "share")))
            continue;

        json_t *answer = ask_of_share(call, share, request);

        /* A share that has just been deleted holds nothing. */
        if (!answer && !(all && call->error == -ENOENT))
            return NULL;

        json_t *list =
            field ? json_object_get(answer, field) : config_keep(call->config, json_pack("[O*]", answer));

        rows_for_each (row, list)
            json_object_set(row, "share", json_object_get(share, "name"));
        json_array_extend(rows, list);
    }
    return rows;
}

bool call_progress(struct call *call, json_t *progress)
{
    json_t *message = json_pack("{s:o}", "progress", json_deep_copy(progress));
    bool watches = row_flag(call->request, "watch");
    struct pollfd caller = {call->connection, 0, 0};

    json_decref(progress);
    manager_unlock();

    bool present = watches ? admin_send(call->connection, message) : poll(&caller, 1, 0) == 0;

    manager_lock();
    json_decref(message);
    return present;
}

bool call_answer(struct call *call, json_t *result)
{
    value_replace(&call->result, result);
    return true;
}

/* Takes over `message`. */
static bool say(struct call *call, json_t *message)
{
    if (message && *call->caveat)
        value_replace(&message, json_sprintf("%s%s", json_string_value(message), call->caveat));
    return call_answer(call, json_pack("{s:o?}", "message", message));
}

bool call_say(struct call *call, const char *format, ...)
{
    va_list arguments;

    if (!call_changed(call))
        return say(call, json_string("nothing changed: it was so already"));
    va_start(arguments, format);
    say(call, json_vsprintf(format, arguments));
    va_end(arguments);
    return true;
}

bool call_say_unchanged(struct call *call, const char *format, ...)
{
    va_list arguments;

    call_note_change(call, false);
    va_start(arguments, format);
    say(call, json_vsprintf(format, arguments));
    va_end(arguments);
    return true;
}
