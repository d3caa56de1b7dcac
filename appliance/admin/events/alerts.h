/* Events, told by mail or webhook to the receivers in the table "alerts".
 *
 * L1. A receiver gets each event of its level or worse, and the event that ends such a one.
 * L2. Every head queues what it sees, so no alert dies with a head. They take turns by their numbers, and
 *     tell each other what they send, so a receiver gets an alert once unless heads cannot hear each other.
 * L3. A receiver gets its alerts in order. One that cannot be delivered is tried again, for a day.
 */
#pragma once

#include <jansson.h>
#include <stdbool.h>

bool alerts_init(void);

/* `event` is a row of "event list". */
void alerts_raise(const char *subject, json_t *event);
