#include "appliance/config/retention.h"

#include <fnmatch.h>
#include <string.h>
#include <time.h>

#include "appliance/config/text.h"

#define TWO_DIGITS "[0-9][0-9]"
#define STAMP_PATTERN \
    "-" TWO_DIGITS TWO_DIGITS "-" TWO_DIGITS "-" TWO_DIGITS "-" TWO_DIGITS TWO_DIGITS TWO_DIGITS

enum { FIRST_MONDAY = 4 * DAY_SECONDS };

int64_t retention_period(const json_t *schedule, int64_t now)
{
    return now - (now - FIRST_MONDAY - row_number(schedule, "offset")) % row_number(schedule, "every");
}

json_t *retention_name(const json_t *schedule, int64_t now)
{
    char stamp[TIME_TEXT_MAX] = "";
    struct tm date;

    strftime(stamp, sizeof stamp, "%F-%H%M%S", gmtime_r(&(time_t){now}, &date));
    return json_sprintf("%s-%s", row_text(schedule, "name"), stamp);
}

static bool owns(const json_t *schedule, const json_t *snapshot)
{
    const char *name = row_text(snapshot, "name");
    size_t length = strlen(row_text(schedule, "name"));

    return strncmp(name, row_text(schedule, "name"), length) == 0 &&
           fnmatch(STAMP_PATTERN, name + length, 0) == 0;
}

/* One from the future, taken while a clock was wrong, must not hold up the schedule until then. */
bool retention_satisfied(const json_t *schedule, const json_t *snapshots, int64_t now)
{
    rows_for_each (snapshot, snapshots)
        if (owns(schedule, snapshot) &&
            retention_period(schedule, row_number(snapshot, "created")) == retention_period(schedule, now))
            return true;
    return false;
}

json_t *retention_surplus(const json_t *schedule, const json_t *snapshots)
{
    int64_t cap = row_number(schedule, "cap");
    json_t *surplus = json_array();
    int64_t count = 0;
    int64_t held = 0;

    for (size_t i = json_array_size(snapshots); i-- > 0;) {
        const json_t *snapshot = json_array_get(snapshots, i);

        if (!owns(schedule, snapshot))
            continue;
        held += row_number(snapshot, "bytes_held");
        if (++count > row_number(schedule, "keep") || (count > 1 && cap && held > cap))
            json_array_insert(surplus, 0, json_object_get(snapshot, "name"));
    }
    return surplus;
}
