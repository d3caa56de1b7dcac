#include "appliance/admin/events/logs.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "appliance/admin/events/alerts.h"
#include "appliance/admin/events/handlers.h"
#include "appliance/config/text.h"
#include "appliance/services/quorum/quorum.h"
#include "appliance/services/quorum/reports.h"
#include "appliance/services/replication/replica.h"
#include "base/log.h"
#include "base/macros.h"

/* Heads see one event at slightly different times. */
enum { SAME_EVENT_SECONDS = 5 };

/* When the file has LOG_ENTRIES_KEPT lines, it takes the place of its predecessor. */
struct log_file {
    const char *name;
    const char *old_name;
    json_t *entries; /* the newest first */
    unsigned lines;
    time_t complete_until; /* it lacks no entry from before this time */
};

static struct log_file events = {.name = "events.log", .old_name = "events.log.1"};
static struct log_file audit = {.name = "audit.log", .old_name = "audit.log.1"};

static time_t time_of(const json_t *entry)
{
    struct tm parts = {0};

    return strptime(row_text(entry, "time"), "%FT%TZ", &parts) ? timegm(&parts) : 0;
}

static void remember(struct log_file *log, json_t *entry)
{
    size_t place = 0;

    while (entry &&
           strcmp(row_text(json_array_get(log->entries, place), "time"), row_text(entry, "time")) > 0)
        place++;
    json_array_insert(log->entries, place, entry);
    json_array_remove(log->entries, LOG_ENTRIES_KEPT);
}

/* A line that a power cut tore is passed over. */
static void read_file(struct log_file *log, const char *name)
{
    char *path = replica_path(name);
    FILE *file = fopen(path, "re");
    char *line = NULL;
    size_t room = 0;

    for (log->lines = 0; file && getline(&line, &room, file) > 0; log->lines++) {
        json_t *entry = json_loads(line, 0, NULL);

        remember(log, entry);
        json_decref(entry);
    }
    if (file)
        fclose(file);
    free(line);
    free(path);
}

static void open_log(struct log_file *log)
{
    log->entries = json_array();
    read_file(log, log->old_name);
    read_file(log, log->name);
    log->complete_until = time_of(json_array_get(log->entries, 0));
}

static void append(struct log_file *log, json_t *entry)
{
    char *path = replica_path(log->name);
    char *old_path = replica_path(log->old_name);

    remember(log, entry);
    if (log->lines++ >= LOG_ENTRIES_KEPT && rename(path, old_path) == 0)
        log->lines = 1;

    FILE *file = fopen(path, "ae");

    if (file) {
        json_dumpf(entry, file, JSON_COMPACT);
        fputc('\n', file);
    }
    if (!file || fclose(file))
        log_error("%s cannot be written: %m", path);
    free(old_path);
    free(path);
}

static void receive_audit(json_t *entry)
{
    append(&audit, entry);
}

static bool is_same_entry(const struct log_file *log, const json_t *own, const json_t *other)
{
    if (log != &events)
        return json_equal(own, other);
    return row_is(own, "event", row_text(other, "event")) &&
           labs(time_of(own) - time_of(other)) <= SAME_EVENT_SECONDS;
}

/* The oldest first. */
static json_t *entries_since(const struct log_file *log, time_t since)
{
    json_t *entries = json_array();

    rows_for_each (entry, log->entries)
        if (time_of(entry) >= since)
            json_array_insert(entries, 0, entry);
    return entries;
}

/* Appends what the log lacks of another head's `entries` from `since` on. The same thing can happen twice in
 * a few seconds, so an entry of the log accounts for only one of them, and an older entry for none. */
static void merge(struct log_file *log, const json_t *entries, time_t since)
{
    json_t *unpaired = entries_since(log, since);

    rows_for_each (entry, entries) {
        size_t place = 0;

        while (place < json_array_size(unpaired) &&
               !is_same_entry(log, json_array_get(unpaired, place), entry))
            place++;
        if (place < json_array_size(unpaired))
            json_array_remove(unpaired, place);
        else
            append(log, entry);
    }
    json_decref(unpaired);
}

/* A head asks for a log's entries "since" a time, and each of the others answers it. */
static void receive_missed(json_t *message)
{
    struct log_file *log = row_is(message, "book", events.name) ? &events : &audit;
    const json_t *entries = json_object_get(message, "entries");
    time_t since = row_number(message, "since");

    if (!entries) {
        json_object_set_new(message, "entries", entries_since(log, since));
        reports_broadcast(BROADCAST_MISSED, message);
    } else if (row_number(message, "asker") == replica_self().number) {
        merge(log, entries, since);
    }
}

static void ask_for_missed(const struct log_file *log)
{
    json_t *message = json_pack("{s:s, s:I, s:i}", "book", log->name, "since",
                                (json_int_t)log->complete_until, "asker", replica_self().number);

    reports_broadcast(BROADCAST_MISSED, message);
    json_decref(message);
}

void logs_catch_up(void)
{
    static bool was_in;
    struct log_file *logs[] = {&events, &audit};

    for (size_t i = 0; i < COUNT_OF(logs) && was_in != quorum_held(); i++) {
        if (quorum_held())
            ask_for_missed(logs[i]);
        else /* This head may have been frozen for long before it noticed the loss. */
            logs[i]->complete_until = time_of(json_array_get(logs[i]->entries, 0));
    }
    was_in = quorum_held();
}

static void receive_event(json_t *message)
{
    logs_add_event(row_text(message, "subject"), row_text(message, "level"), row_text(message, "text"));
}

void logs_announce_event(const char *subject, const char *level, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    json_t *message = json_pack("{s:s, s:s, s:o}", "subject", subject, "level", level, "text",
                                json_vsprintf(format, arguments));

    va_end(arguments);
    receive_event(message);
    reports_broadcast(BROADCAST_EVENT, message);
    json_decref(message);
}

void logs_init(void)
{
    open_log(&events);
    open_log(&audit);
    reports_subscribe(BROADCAST_AUDIT, receive_audit);
    reports_subscribe(BROADCAST_EVENT, receive_event);
    reports_subscribe(BROADCAST_MISSED, receive_missed);
}

static json_t *time_now(void)
{
    char text[TIME_TEXT_MAX];

    return json_string(time_format(time(NULL), text));
}

void logs_add_event(const char *subject, const char *level, const char *text)
{
    json_t *entry = json_pack("{s:o, s:s, s:s}", "time", time_now(), "level", level, "event", text);

    log_info("%s", text);
    append(&events, entry);
    alerts_raise(subject, entry);
    json_decref(entry);
}

static const char *outcome_of(const struct call *call, bool done)
{
    if (done)
        return "done";
    return call->refusal.forbidden ? "denied" : "refused";
}

void logs_add_audit(const struct call *call, bool done)
{
    /* A dry run or a request for consent is a question, not an attempt. */
    if (!*call->who || call->operation->effect == OPERATION_READS || call->refusal.throttled ||
        row_flag(call->arguments, "dry-run") || (!done && refusal_asks_consent(&call->refusal)))
        return;

    char *what = call->operation->audience == AUDIENCE_ANYONE ? NULL : call_describe(call);
    const char *outcome = outcome_of(call, done);
    json_t *entry = json_pack("{s:o, s:s, s:s, s:s, s:s}", "time", time_now(), "who", call->who, "head",
                              row_text(replica_head(replica_self()), "name"), "what",
                              what ? what : call->operation->name, "outcome", outcome);

    append(&audit, entry);
    reports_broadcast(BROADCAST_AUDIT, entry);
    json_decref(entry);
    free(what);
}

bool handle_event_list(struct call *call)
{
    return call_answer(call, json_incref(events.entries));
}

bool handle_audit_list(struct call *call)
{
    return call_answer(call, json_incref(audit.entries));
}
