#include "appliance/admin/data_services/schedule_words.h"

#include <stdio.h>
#include <stdlib.h>

#include "appliance/config/retention.h"
#include "base/macros.h"

static json_t *words_for_utc(const json_t *schedule)
{
    char every[DURATION_TEXT_MAX];
    char offset[DURATION_TEXT_MAX];

    duration_format((uint64_t)row_number(schedule, "every"), every);
    if (!row_number(schedule, "offset"))
        return json_sprintf("every %s", every);
    return json_sprintf("every %s, offset %s", every,
                        duration_format((uint64_t)row_number(schedule, "offset"), offset));
}

static void write_period(FILE *out, const struct calendar *calendar, int64_t length)
{
    char text[DURATION_TEXT_MAX];

    duration_format((uint64_t)length, text);
    if (length == CALENDAR_YEAR)
        fprintf(out, "every year on January %d", MAX(calendar->date, 1));
    else if (length == CALENDAR_MONTH && calendar->date == CALENDAR_MONTH / DAY_SECONDS)
        fputs("every month on its last day", out);
    else if (length == CALENDAR_MONTH)
        fprintf(out, "every month on day %d", MAX(calendar->date, 1));
    else if (length == WEEK_SECONDS)
        fprintf(out, "every %s", calendar_weekday_name(calendar));
    else if (length % WEEK_SECONDS == 0)
        fprintf(out, "every %s on %s", text, calendar_weekday_name(calendar));
    else
        fprintf(out, "every %s", length == DAY_SECONDS ? "day" : text);
}

json_t *schedule_words_for_runs(const json_t *schedule)
{
    if (!retention_follows_calendar(schedule))
        return words_for_utc(schedule);

    struct calendar calendar = retention_calendar(schedule);
    int64_t every = row_number(schedule, "every");
    char *period;
    size_t size;
    FILE *out = open_memstream(&period, &size);

    write_period(out, &calendar, every);
    /* A tier whose periods can begin between those runs has its own. */
    for (size_t i = 0; every > DAY_SECONDS && i < RETENTION_TIERS; i++) {
        int64_t length = retention_tiers[i].length;
        bool coincides = length == every || (length == CALENDAR_YEAR &&
                                             (every == CALENDAR_MONTH || row_number(schedule, "monthly")));

        if (row_number(schedule, retention_tiers[i].column) && !coincides) {
            fputs(" and ", out);
            write_period(out, &calendar, length);
        }
    }
    fclose(out);

    json_t *words =
        json_sprintf("%s %s %02d:%02d (%s)", period, every < DAY_SECONDS ? "from" : "at",
                     calendar.at / HOUR_SECONDS, calendar.at % HOUR_SECONDS / MINUTE_SECONDS, calendar.zone);

    free(period);
    return words;
}

json_t *schedule_words_for_counts(const json_t *schedule)
{
    json_t *parts = json_array();

    if (row_number(schedule, "keep") > 1 || !retention_shortest_tier(schedule))
        json_array_append_new(parts, json_sprintf("the last %ld", row_number(schedule, "keep")));
    for (size_t i = 0; i < RETENTION_TIERS; i++) {
        const char *column = retention_tiers[i].column;

        if (row_number(schedule, column))
            json_array_append_new(parts, json_sprintf("%ld %s", row_number(schedule, column), column));
    }

    char *text = value_text(parts);
    json_t *words = json_string(text);

    free(text);
    json_decref(parts);
    return words;
}
