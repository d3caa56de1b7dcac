#include "appliance/config/policy_rules.h"

#include "appliance/config/names.h"
#include "appliance/config/retention.h"

enum { KEEP_MAX = 1000 };

static bool check_time_and_day(const struct check *check)
{
    const char *at = row_text(check->row, "at");
    const char *day = row_text(check->row, "day");
    struct calendar calendar = {0};

    if (*at && (text_has_control(at) || !calendar_parse_time(at, &calendar)))
        return refuse(check->refusal, "at", "\"%.80s\" is not a time of day such as 02:30 or 11pm", at);
    if (*day && (text_has_control(day) || !calendar_parse_day(day, &calendar)))
        return refuse(
            check->refusal, "day",
            "\"%.80s\" is not a weekday such as sunday, a date from 1 to 31 or last, or one of each", day);
    return true;
}

/* The newest snapshot is always kept, and is not counted twice. */
static bool check_counts(const struct check *check)
{
    int64_t total = row_number(check->row, "keep") - 1;

    for (size_t i = 0; i < RETENTION_TIERS; i++) {
        const char *column = retention_tiers[i].column;

        if (!check_range(check, column, 0, KEEP_MAX, "from 0 to 1000"))
            return false;
        total += row_number(check->row, column);
        if (total > KEEP_MAX)
            return refuse(check->refusal, column, "a schedule keeps at most %d snapshots in all", KEEP_MAX);
    }
    return true;
}

static bool check_calendar(const struct check *check)
{
    struct calendar calendar = retention_calendar(check->row);
    int64_t every = row_number(check->row, "every");
    int64_t shortest = retention_shortest_tier(check->row);
    bool has_weeks = every % WEEK_SECONDS == 0 || row_number(check->row, "weekly");
    bool has_months = every == CALENDAR_MONTH || every == CALENDAR_YEAR ||
                      row_number(check->row, "monthly") || row_number(check->row, "yearly");
    char text[DURATION_TEXT_MAX];

    if (row_number(check->row, "offset"))
        return refuse(check->refusal, "offset",
                      "an offset counts from midnight UTC, but this schedule follows the calendar; use --at");
    if (!calendar_fits(every))
        return refuse(
            check->refusal, "every",
            "on the calendar, every must divide an hour, be hours that divide a day, or be whole days");
    if (shortest && every > shortest)
        return refuse(check->refusal, "every",
                      "every is too long for the snapshots that are to be kept; shorten it with --every %s",
                      duration_format((uint64_t)shortest, text));
    if (calendar.weekday && !has_weeks)
        return refuse(check->refusal, "day", "a weekday needs weekly snapshots%s",
                      shortest && shortest < WEEK_SECONDS
                          ? ", but hourly or daily ones make it run every day; say with --weekly how many of "
                            "that weekday's to keep, or leave --day empty"
                          : "; add --every 7d, or --weekly");
    if (calendar.date && !has_months)
        return refuse(check->refusal, "day", "a date needs monthly snapshots%s",
                      shortest
                          ? ", but the other counts make it run more often; say with --monthly how many of "
                            "that date's to keep, or leave --day empty"
                          : "; add --every 31d, which is each month, or --monthly");
    return true;
}

bool check_schedule(const struct check *check)
{
    const char *share = row_text(check->row, "share");

    return check_plain_name(check, "schedule", "name", PLAIN_NAME_MAX) &&
           (!*share || check_listed(check, "share", "shares", "share", share)) && check_time_and_day(check) &&
           check_range(check, "every", 1, YEAR_SECONDS, "from a second to a year") &&
           check_range(check, "offset", 0, row_number(check->row, "every") - 1, "shorter than the period") &&
           check_range(check, "keep", 1, KEEP_MAX, "from 1 to 1000") &&
           check_range(check, "lock", 0, 10 * YEAR_SECONDS, "at most ten years") && check_counts(check) &&
           (!retention_follows_calendar(check->row) || check_calendar(check));
}

bool check_tier_policy(const struct check *check)
{
    return check_listed(check, "share", "shares", "share", row_text(check->row, "share")) &&
           check_range(check, "every", 1, YEAR_SECONDS, "from a second to a year") &&
           check_range(check, "above", 0, 99, "a percentage from 0 to 99");
}
