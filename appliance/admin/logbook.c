#include "appliance/admin/logbook.h"

#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "appliance/admin/alerts.h"
#include "appliance/admin/handlers.h"
#include "appliance/config/words.h"
#include "appliance/services/replica.h"
#include "appliance/services/reports.h"
#include "base/log.h"

/* When the file has LOGBOOK_ENTRIES lines, it takes the place of its predecessor. */
struct book {
    const char *name;
    const char *old_name;
    json_t *entries; /* the newest first */
    unsigned lines;
};

static struct book events = {.name = "events.log", .old_name = "events.log.1"};
static struct book audit = {.name = "audit.log", .old_name = "audit.log.1"};

static void remember(struct book *book, json_t *entry)
{
    json_array_insert(book->entries, 0, entry);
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

void logbook_init(void)
{
    open_book(&events);
    open_book(&audit);
    reports_hear_news(NEWS_AUDIT, audit_came);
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
