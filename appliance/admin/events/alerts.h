/* Events, told by mail, webhook or syslog to the receivers in the tables "alerts" and "syslogs".
 *
 * ALERT1. A receiver gets each event of its level or worse, and the event that ends such a one.
 * ALERT2. Every head queues what it sees, so no alert is lost with a head. Each delays its attempt by its
 *         rank among the heads, and tells the others what it sends. So a receiver gets an alert once, unless
 *         heads cannot hear each other.
 * ALERT3. A receiver gets its alerts in order. One that cannot be delivered is tried again, for a day.
 */
#pragma once

#include <jansson.h>
#include <stdbool.h>

bool alerts_init(void);

/* `event` is a row of "event list". */
void alerts_raise(const char *subject, json_t *event);
