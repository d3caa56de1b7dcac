#include "appliance/config/retention.h"

#include <fnmatch.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "appliance/config/zone.h"
#include "base/macros.h"
#include "base/memory.h"

#define TWO_DIGITS "[0-9][0-9]"
#define STAMP_PATTERN \
    "-" TWO_DIGITS TWO_DIGITS "-" TWO_DIGITS "-" TWO_DIGITS "-" TWO_DIGITS TWO_DIGITS TWO_DIGITS
#define OFFSET_PATTERN "[+-]" TWO_DIGITS TWO_DIGITS

const struct retention_tier retention_tiers[RETENTION_TIERS] = {
    {"hourly", HOUR_SECONDS},    {"daily", DAY_SECONDS},    {"weekly", WEEK_SECONDS},
    {"monthly", CALENDAR_MONTH}, {"yearly", CALENDAR_YEAR},
};

json_t *retention_in_zone(const json_t *schedule, const json_t *cluster)
{
    json_t *copy = json_copy((json_t *)schedule);

    if (retention_follows_calendar(schedule))
        json_object_set(copy, "time_zone", json_object_get(cluster, "time_zone"));
    return copy;
}

bool retention_follows_calendar(const json_t *schedule)
{
    return *row_text(schedule, "at") || *row_text(schedule, "day") || retention_shortest_tier(schedule);
}

struct calendar retention_calendar(const json_t *schedule)
{
    struct calendar calendar = {.zone = row_text(schedule, "time_zone")};

    calendar_parse_time(row_text(schedule, "at"), &calendar);
    calendar_parse_day(row_text(schedule, "day"), &calendar);
    return calendar;
}

int64_t retention_shortest_tier(const json_t *schedule)
{
    for (size_t i = 0; i < RETENTION_TIERS; i++)
        if (row_number(schedule, retention_tiers[i].column))
            return retention_tiers[i].length;
    return 0;
}

/* The snapshots that "keep" counts are daily, unless a day is named that no tier accounts for. */
int64_t retention_implied_every(const json_t *schedule)
{
    struct calendar calendar = retention_calendar(schedule);
    int64_t shortest = retention_shortest_tier(schedule);
    int64_t every = DAY_SECONDS;

    if (!retention_follows_calendar(schedule) || (shortest && row_number(schedule, "keep") <= 1))
        return shortest;
    if (calendar.weekday && !row_number(schedule, "weekly"))
        every = WEEK_SECONDS;
    else if (calendar.date && !row_number(schedule, "monthly") && !row_number(schedule, "yearly"))
        every = CALENDAR_MONTH;
    return shortest ? MIN(shortest, every) : every;
}

/* A month need not begin with a week, so each tier adds its own runs. */
struct period retention_period(const json_t *schedule, int64_t now)
{
    int64_t every = row_number(schedule, "every");

    if (!retention_follows_calendar(schedule)) {
        int64_t start = now - (now - FIRST_MONDAY - row_number(schedule, "offset")) % every;

        return (struct period){start, start + every};
    }

    struct calendar calendar = retention_calendar(schedule);
    struct period period = calendar_period(&calendar, every, now);

    for (size_t i = 0; i < RETENTION_TIERS; i++) {
        if (row_number(schedule, retention_tiers[i].column)) {
            struct period of_tier = calendar_period(&calendar, retention_tiers[i].length, now);

            period = (struct period){MAX(period.start, of_tier.start), MIN(period.end, of_tier.end)};
        }
    }
    return period;
}

/* RETAIN2. The offset also tells apart the two snapshots of the hour that is repeated. */
json_t *retention_name(const json_t *schedule, int64_t now)
{
    int64_t local = zone_local(row_text(schedule, "time_zone"), now);
    char stamp[TIME_TEXT_MAX] = "";
    struct tm date = {0};

    gmtime_r(&(time_t){local}, &date);
    date.tm_gmtoff = local - now;
    strftime(stamp, sizeof stamp, retention_follows_calendar(schedule) ? "%F-%H%M%S%z" : "%F-%H%M%S", &date);
    return json_sprintf("%s-%s", row_text(schedule, "name"), stamp);
}

static bool owns(const json_t *schedule, const json_t *snapshot)
{
    const char *name = row_text(snapshot, "name");
    size_t length = strlen(row_text(schedule, "name"));

    return strncmp(name, row_text(schedule, "name"), length) == 0 &&
           (fnmatch(STAMP_PATTERN, name + length, 0) == 0 ||
            fnmatch(STAMP_PATTERN OFFSET_PATTERN, name + length, 0) == 0);
}

static bool was_taken_in(struct period period, const json_t *snapshot)
{
    return row_number(snapshot, "created") >= period.start && row_number(snapshot, "created") < period.end;
}

/* One from the future, taken while a clock was wrong, must not hold up the schedule until then. */
bool retention_satisfied(const json_t *schedule, const json_t *snapshots, int64_t now)
{
    struct period present = retention_period(schedule, now);

    rows_for_each (snapshot, snapshots)
        if (owns(schedule, snapshot) && was_taken_in(present, snapshot))
            return true;
    return false;
}

int64_t retention_last_run(const json_t *schedule, const json_t *snapshots)
{
    for (size_t i = json_array_size(snapshots); i-- > 0;)
        if (owns(schedule, json_array_get(snapshots, i)))
            return row_number(json_array_get(snapshots, i), "created");
    return 0;
}

/* RETAIN1. `own` has the newest first. */
static void keep_for_tier(const json_t *schedule, const struct retention_tier *tier, const json_t *own,
                          bool *kept)
{
    struct calendar calendar = retention_calendar(schedule);
    int64_t wanted = row_number(schedule, tier->column);

    for (size_t i = 0; wanted > 0 && i < json_array_size(own); i++, wanted--) {
        struct period period =
            calendar_period(&calendar, tier->length, row_number(json_array_get(own, i), "created"));

        while (i + 1 < json_array_size(own) && was_taken_in(period, json_array_get(own, i + 1)))
            i++;
        kept[i] = true;
    }
}

/* Only those that stay count towards the cap. What they inherit from the others shows once those are gone. */
json_t *retention_surplus(const json_t *schedule, const json_t *snapshots)
{
    int64_t cap = row_number(schedule, "cap");
    bool *kept = memory_new(json_array_size(snapshots) + 1);
    json_t *own = json_array();
    json_t *surplus = json_array();
    int64_t held = 0;

    for (size_t i = json_array_size(snapshots); i-- > 0;)
        if (owns(schedule, json_array_get(snapshots, i)))
            json_array_append(own, json_array_get(snapshots, i));
    for (size_t i = 0; i < RETENTION_TIERS; i++)
        keep_for_tier(schedule, &retention_tiers[i], own, kept);
    rows_for_each (snapshot, own) {
        bool wanted = kept[snapshot_index] || (int64_t)snapshot_index < row_number(schedule, "keep");

        held += wanted ? row_number(snapshot, "bytes_held") : 0;
        if (snapshot_index > 0 && !row_number(snapshot, "seconds_locked") && (!wanted || (cap && held > cap)))
            json_array_insert(surplus, 0, json_object_get(snapshot, "name"));
    }
    json_decref(own);
    free(kept);
    return surplus;
}
