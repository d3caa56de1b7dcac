/* This head's activity. Once a second it collects what the file servers have counted (shm/activity.h), keeps
 * the last few seconds of that, and sums the rest for each share.
 *
 * The head's report gets "client_counters": "reads", "writes" and "others", which are numbers of requests;
 * "read_microseconds" and so on, their time; "bytes_read" and "bytes_written".
 */
#pragma once

#include "appliance/admin/activity/tally.h"

enum { SAMPLER_WINDOW_SECONDS = 5 };

extern const char *const sampler_protocols[ACTIVITY_PROTOCOLS];
extern const char *const sampler_kinds[ACTIVITY_KINDS];

/* Before any file server starts. False, with errno set, if the counters cannot be made. */
bool sampler_init(void);

/* In each iteration of the event loop. */
void sampler_poll(void);

/* A new list of the busiest in the last SAMPLER_WINDOW_SECONDS, as tally_encode makes them. The `question`
 * has "by", a tally_subject, and may narrow it by "client" (an IPv6 address), "user", or "filesystem" and
 * "share", which are ids. */
json_t *sampler_busiest(const json_t *question);

/* A new object of all that was counted since the manager started: "shares", a list of encoded entries; and
 * "protocols": protocol -> kind -> {"bytes", "nanoseconds", "buckets"}. */
json_t *sampler_totals(void);
