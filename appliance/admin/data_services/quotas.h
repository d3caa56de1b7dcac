/* What the state of a quota is, from its entry in a metadata server's list. */
#pragma once

#include "appliance/config/rows.h"

enum { QUOTA_NEARLY_FULL_PERCENT = 90 };

/* From the best to the worst. */
enum quota_state { QUOTA_GOOD, QUOTA_NEARLY_FULL, QUOTA_IN_GRACE, QUOTA_FULL };

enum quota_state quota_state_of(const json_t *quota);
