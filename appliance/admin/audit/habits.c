#include "appliance/admin/audit/habits.h"

#include "appliance/config/text.h"
#include "base/macros.h"

enum { WINDOW_SECONDS = 60, HALF_LIFE_SECONDS = 30 * DAY_SECONDS, FRESH_FILES = 8, FRESH_SECONDS = 10 };

bool access_destroys(const json_t *entry)
{
    return row_flag(entry, "overwrites") || row_is(entry, "operation", "rename") ||
           row_is(entry, "operation", "delete");
}

static void set(json_t *record, const char *field, int64_t value)
{
    json_object_set_new(record, field, json_integer(value));
}

/* Remembers the user's latest creations, and tells whether the entry is about one of them. */
static bool is_fresh(json_t *record, const json_t *entry)
{
    json_object_update_missing_new(record, json_pack("{s:[]}", "fresh"));

    json_t *fresh = json_object_get(record, "fresh");
    const json_t *creation = rows_find(fresh, "path", row_text(entry, "path"));

    if (row_is(entry, "operation", "create")) {
        json_array_insert(fresh, 0, (json_t *)entry);
        json_array_remove(fresh, FRESH_FILES);
        return true;
    }
    return creation && row_number(entry, "time") - row_number(creation, "time") <= FRESH_SECONDS;
}

static int64_t habit_at(const json_t *record, int64_t now)
{
    return row_number(record, "habit") >>
           MIN(MAX(now - row_number(record, "habit_since"), 0) / HALF_LIFE_SECONDS, 62);
}

static void open_window(json_t *record, int64_t now)
{
    int64_t began = row_number(record, "began");

    if (!row_flag(record, "alerted") && row_number(record, "changes") >= habit_at(record, began)) {
        set(record, "habit", row_number(record, "changes"));
        set(record, "habit_since", began);
    }
    if (now - row_number(record, "latest") > BURST_QUIET_SECONDS)
        json_object_del(record, "alerted");
    set(record, "began", now);
    set(record, "changes", 0);
}

bool habit_take(json_t *record, const json_t *entry, int64_t least_habit)
{
    int64_t now = row_number(entry, "time");

    if (is_fresh(record, entry) || !access_destroys(entry))
        return false;
    if (now - row_number(record, "began") >= WINDOW_SECONDS || now < row_number(record, "began"))
        open_window(record, now);
    set(record, "changes", row_number(record, "changes") + 1);
    set(record, "latest", now);
    if (row_flag(record, "alerted") ||
        row_number(record, "changes") <
            MAX(BURST_CHANGES_MIN, BURST_FACTOR * MAX(habit_at(record, now), least_habit)))
        return false;
    json_object_set_new(record, "alerted", json_true());
    return true;
}
