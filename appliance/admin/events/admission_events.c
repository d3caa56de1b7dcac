#include "appliance/admin/events/admission_events.h"

#include <stdlib.h>

#include "appliance/admin/events/logs.h"
#include "appliance/config/text.h"
#include "appliance/services/quorum/quorum.h"
#include "appliance/services/replication/replica.h"

/* Takes over `text`. */
static void add_event(const char *kind, const json_t *row, const char *level, char *text)
{
    char *subject = text_format("%s %s", kind, row_text(row, "name"));

    logs_add_event(subject, level, text);
    free(subject);
    free(text);
}

static void compare_lockouts(const json_t *before, const json_t *now)
{
    json_t *old_rows = rows_index(before, "name");
    json_t *rows = rows_index(now, "name");

    rows_for_each (row, now)
        if (!json_object_get(old_rows, row_text(row, "name")))
            add_event("lockout", row, "warning",
                      text_format("user \"%s\" is locked out after %ld wrong passwords%s%s",
                                  row_text(row, "name"),
                                  row_number(replica_table("cluster"), "lockout_attempts"),
                                  *row_text(row, "client") ? ", lately from " : "", row_text(row, "client")));
    rows_for_each (old, before)
        if (!json_object_get(rows, row_text(old, "name")))
            add_event("lockout", old, "good",
                      text_format("the lockout of user \"%s\" is over", row_text(old, "name")));
    json_decref(rows);
    json_decref(old_rows);
}

static void compare_hosts(const json_t *before, const json_t *now)
{
    json_t *old_rows = rows_index(before, "name");

    rows_for_each (row, now) {
        const char *name = row_text(row, "name");
        const json_t *old = json_object_get(old_rows, name);
        char *addresses = value_text(json_object_get(row, "addresses"));

        if (*row_text(row, "problem") && !*row_text(old, "problem"))
            add_event("host", row, "warning",
                      text_format("host \"%s\" cannot be resolved (%s), and still stands for %s", name,
                                  row_text(row, "problem"), *addresses ? addresses : "nobody"));
        else if (old && !*row_text(row, "problem") && !json_equal(old, row))
            add_event("host", row, "good", text_format("host \"%s\" is at %s", name, addresses));
        free(addresses);
    }
    json_decref(old_rows);
}

/* What happens while this head is out of the quorum, it gets from the others' logs. */
void admission_events_poll(void)
{
    static json_t *before;
    json_t *now = quorum_held() ? replica_settings() : NULL;

    if (now == before)
        return;
    if (before && now) {
        compare_lockouts(json_object_get(before, "lockouts"), json_object_get(now, "lockouts"));
        compare_hosts(json_object_get(before, "host_names"), json_object_get(now, "host_names"));
    }
    value_replace(&before, json_incref(now));
}
