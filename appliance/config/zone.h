/* Time zones, from the system's tzdata by way of the C library.
 *
 * An instant is in seconds since 1970 UTC. A local time is what a zone's clocks show, counted in the same
 * way, so each local day has 86,400 of them although summer time skips some and shows others twice.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "appliance/config/text.h"

/* Whether this head has the data of a zone such as Europe/Berlin. Any other name behaves as UTC. */
bool zone_exists(const char *zone);

/* The zone that "europe/berlin" or "New York" means; or NULL. Free it. */
char *zone_guess(const char *typed);

int64_t zone_local(const char *zone, int64_t instant);

/* A local time that is shown twice means the first. One that is skipped is read by the clock as it was, so
 * 02:30 may mean 03:30. RFC 5545 has the same rules. */
int64_t zone_instant(const char *zone, int64_t local);

/* As 2030-01-31T23:59:00+01:00, and where the offset is 0 as time_format does. */
const char *zone_format(const char *zone, int64_t instant, char text[TIME_TEXT_MAX]);
