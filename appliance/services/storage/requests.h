/* Administrative requests to a filesystem's metadata server (docs/programming/requests.md). */
#pragma once

#include "appliance/config/refusal.h"
#include "appliance/config/rows.h"
#include "lernas.h"

/* Sends `request`, which it takes over, and waits without the lock. So the event loop must not call it, and
 * `filesystem` must stay valid without the lock. `*session` is opened if it is NULL, and closed if it is
 * lost. Returns 0 and sets `*answer`, which the caller releases; or a negative errno value, with a refusal.
 * `answer` may be NULL. */
int request_send(struct lernas **session, const char *filesystem, json_t *request, json_t **answer,
                 struct refusal *refusal);

/* Turns a field of seconds since 1970 into a time that people can read. */
void request_format_time(json_t *row, const char *field);
