/* The arithmetic of a snapshot schedule, which is a row of the table "schedules".
 * `snapshots` are one share's, the oldest first, as the request "snapshot-list" gives them. */
#pragma once

#include "appliance/config/rows.h"

/* When the period began that holds `now`. Periods count from midnight UTC before a Monday, and the offset. */
int64_t retention_period(const json_t *schedule, int64_t now);

/* The name of a snapshot taken now, as "hourly-2030-01-31-230000". */
json_t *retention_name(const json_t *schedule, int64_t now);

/* Whether the schedule has a snapshot from the present period. */
bool retention_satisfied(const json_t *schedule, const json_t *snapshots, int64_t now);

/* A new list of the names to delete, the oldest first. */
json_t *retention_surplus(const json_t *schedule, const json_t *snapshots);
