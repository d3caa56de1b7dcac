/* One alert on its way to one receiver, by SMTP, HTTP or syslog. A receiver is a row of the table "alerts"
 * or "syslogs". */
#pragma once

#include "appliance/config/refusal.h"
#include "appliance/config/rows.h"

enum { DELIVERY_SECONDS = 15 };

bool delivery_init(void);

/* Unless it is DELIVERED, the refusal says why. One that some recipients have got is not sent again. */
enum delivery { NOT_DELIVERED, DELIVERED_IN_PART, DELIVERED };

/* `message` is {cluster, head, time, level, event}. It blocks for up to DELIVERY_SECONDS, and needs no lock.
 * A refusal never quotes a webhook's path or a password. */
enum delivery delivery_send(const json_t *receiver, json_t *message, struct refusal *refusal);

/* Where its alerts go, in words that anyone may see: a webhook's path is its password. */
json_t *delivery_describe(const json_t *receiver);
