/* What the state of a quota is, from its entry in a metadata server's list. */
#pragma once

#include "appliance/config/rows.h"

enum { QUOTA_NEARLY_FULL_PERCENT = 90 };

/* From the best to the worst. */
enum quota_state { QUOTA_GOOD, QUOTA_NEARLY_FULL, QUOTA_IN_GRACE, QUOTA_FULL };

enum quota_state quota_state_of(const json_t *quota);

/* A new object with the five settings of a row of "quota-list", less what it only has by default. It is empty
 * if no limit is left. */
json_t *quota_own_limits(const json_t *quota);
