#include "appliance/admin/events/logs.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "appliance/admin/events/alerts.h"
#include "appliance/admin/handlers.h"
#include "appliance/config/text.h"
#include "appliance/services/quorum/quorum.h"
#include "appliance/services/quorum/reports.h"
#include "appliance/services/replication/replica.h"
#include "base/log.h"
#include "base/macros.h"

/* Heads see one event at slightly different times. */
enum { SAME_EVENT_SECONDS = 5 };

/* When the file has LOGBOOK_ENTRIES lines, it takes the place of its predecessor. */
struct book {
    const char *name;
    const char *old_name;
    json_t *entries; /* the newest first */
    unsigned lines;
    time_t heard_until; /* it lacks nothing from before */
};

static struct book events = {.name = "events.log", .old_name = "events.log.1"};
static struct book audit = {.name = "audit.log", .old_name = "audit.log.1"};

static time_t time_of(const json_t *entry)
{
    struct tm parts = {0};

    return strptime(row_text(entry, "time"), "%FT%TZ", &parts) ? timegm(&parts) : 0;
}

static void remember(struct book *book, json_t *entry)
{
    size_t place = 0;

    while (entry &&
           strcmp(row_text(json_array_get(book->entries, place), "time"), row_text(entry, "time")) > 0)
        place++;
    json_array_insert(book->entries, place, entry);
    json_array_remove(book->entries, LOGBOOK_ENTRIES);
}

/* A line that a power cut tore is passed over. */
static void read_file(struct book *book, const char *name)
{
    char *path = replica_path(name);
    FILE *file = fopen(path, "re");
    char *line = NULL;
    size_t room = 0;

    for (book->lines = 0; file && getline(&line, &room, file) > 0; book->lines++) {
        json_t *entry = json_loads(line, 0, NULL);

        remember(book, entry);
        json_decref(entry);
    }
    if (file)
        fclose(file);
    free(line);
    free(path);
}

static void open_book(struct book *book)
{
    book->entries = json_array();
    read_file(book, book->old_name);
    read_file(book, book->name);
    book->heard_until = time_of(json_array_get(book->entries, 0));
}

static void enter(struct book *book, json_t *entry)
{
    char *path = replica_path(book->name);
    char *old_path = replica_path(book->old_name);

    remember(book, entry);
    if (book->lines++ >= LOGBOOK_ENTRIES && rename(path, old_path) == 0)
        book->lines = 1;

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

static void audit_came(json_t *entry)
{
    enter(&audit, entry);
}

static bool is_same_entry(const struct book *book, const json_t *own, const json_t *other)
{
    if (book != &events)
        return json_equal(own, other);
    return row_is(own, "event", row_text(other, "event")) &&
           labs(time_of(own) - time_of(other)) <= SAME_EVENT_SECONDS;
}

/* The oldest first. */
static json_t *entries_since(const struct book *book, time_t since)
{
    json_t *entries = json_array();

    rows_for_each (entry, book->entries)
        if (time_of(entry) >= since)
            json_array_insert(entries, 0, entry);
    return entries;
}

/* Enters what the book lacks of another head's `entries` from `since` on. The same thing can happen twice in
 * a few seconds, so an entry of the book accounts for only one of them, and an older entry for none. */
static void merge(struct book *book, const json_t *entries, time_t since)
{
    json_t *unpaired = entries_since(book, since);

    rows_for_each (entry, entries) {
        size_t place = 0;

        while (place < json_array_size(unpaired) &&
               !is_same_entry(book, json_array_get(unpaired, place), entry))
            place++;
        if (place < json_array_size(unpaired))
            json_array_remove(unpaired, place);
        else
            enter(book, entry);
    }
    json_decref(unpaired);
}

/* A head asks for a book's entries "since" a time, and each of the others answers it. */
static void missed_came(json_t *news)
{
    struct book *book = row_is(news, "book", events.name) ? &events : &audit;
    const json_t *entries = json_object_get(news, "entries");
    time_t since = row_number(news, "since");

    if (!entries) {
        json_object_set_new(news, "entries", entries_since(book, since));
        reports_send_news(NEWS_MISSED, news);
    } else if (row_number(news, "asker") == replica_self().number) {
        merge(book, entries, since);
    }
}

static void ask_for_missed(const struct book *book)
{
    json_t *news = json_pack("{s:s, s:I, s:i}", "book", book->name, "since", (json_int_t)book->heard_until,
                             "asker", replica_self().number);

    reports_send_news(NEWS_MISSED, news);
    json_decref(news);
}

void logbook_tend(void)
{
    static bool was_in;
    struct book *books[] = {&events, &audit};

    for (size_t i = 0; i < COUNT_OF(books) && was_in != quorum_held(); i++) {
        if (quorum_held())
            ask_for_missed(books[i]);
        else /* It may have been frozen for long before it noticed. */
            books[i]->heard_until = time_of(json_array_get(books[i]->entries, 0));
    }
    was_in = quorum_held();
}

void logbook_init(void)
{
    open_book(&events);
    open_book(&audit);
    reports_hear_news(NEWS_AUDIT, audit_came);
    reports_hear_news(NEWS_MISSED, missed_came);
}

static json_t *time_now(void)
{
    char text[TIME_TEXT_MAX];

    return json_string(time_format(time(NULL), text));
}

void logbook_event(const char *subject, const char *level, const char *text)
{
    json_t *entry = json_pack("{s:o, s:s, s:s}", "time", time_now(), "level", level, "event", text);

    log_info("%s", text);
    enter(&events, entry);
    alerts_raise(subject, entry);
    json_decref(entry);
}

void logbook_audit(const struct call *call, bool done)
{
    /* A dry run or a request for consent is a question, not an attempt. */
    if (!*call->who || call->operation->effect == OPERATION_READS || call->refusal.throttled ||
        row_flag(call->arguments, "dry-run") || (!done && refusal_asks_consent(&call->refusal)))
        return;

    char *what = call->operation->audience == AUDIENCE_ANYONE ? NULL : call_describe(call);
    const char *outcome = done ? "done" : call->refusal.forbidden ? "denied" : "refused";
    json_t *entry = json_pack("{s:o, s:s, s:s, s:s, s:s}", "time", time_now(), "who", call->who, "head",
                              row_text(replica_head(replica_self()), "name"), "what",
                              what ? what : call->operation->name, "outcome", outcome);

    enter(&audit, entry);
    reports_send_news(NEWS_AUDIT, entry);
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
