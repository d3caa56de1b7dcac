/* The arithmetic of a snapshot schedule, which is a row of the table "schedules" as retention_in_zone gives
 * it. `snapshots` are one share's, the oldest first, as the request "snapshot-list" gives them.
 *
 * A schedule with a time of day, a day, or a count for a tier follows the calendar of the cluster's zone. Any
 * other counts its periods in UTC, from midnight before a Monday and its offset.
 *
 * RETAIN1. A tier keeps the first snapshot in each of its latest periods that has one. So an outage, however
 *          long, expires nothing.
 * RETAIN2. The calendar's snapshots have names that a release without tiers takes for nobody's, so it deletes
 *          none of them.
 */
#pragma once

#include "appliance/config/calendar.h"
#include "appliance/config/rows.h"

enum { RETENTION_TIERS = 5 };

/* The shortest first. */
extern const struct retention_tier {
    const char *column; /* "hourly" */
    int64_t length;
} retention_tiers[RETENTION_TIERS];

/* A new copy of a row, with the "time_zone" of `cluster` if it follows the calendar. */
json_t *retention_in_zone(const json_t *schedule, const json_t *cluster);

bool retention_follows_calendar(const json_t *schedule);

/* It lasts as long as the row. */
struct calendar retention_calendar(const json_t *schedule);

/* The length of the shortest tier that keeps anything; or 0. */
int64_t retention_shortest_tier(const json_t *schedule);

/* What "every" is if nobody says; 0 if nothing else tells. */
int64_t retention_implied_every(const json_t *schedule);

/* From the run that was last due at `now`, to the next. */
struct period retention_period(const json_t *schedule, int64_t now);

/* The name of a snapshot taken now, as "hourly-2030-01-31-230000"; on the calendar, as
 * "hourly-2030-02-01-000000+0100". */
json_t *retention_name(const json_t *schedule, int64_t now);

/* Whether the schedule has a snapshot from the present period. */
bool retention_satisfied(const json_t *schedule, const json_t *snapshots, int64_t now);

/* When it took its latest snapshot; or 0. */
int64_t retention_last_run(const json_t *schedule, const json_t *snapshots);

/* A new list of the names to delete, the oldest first. */
json_t *retention_surplus(const json_t *schedule, const json_t *snapshots);
