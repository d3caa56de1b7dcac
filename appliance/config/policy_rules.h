/* The rules for snapshot schedules and tiering policies. */
#pragma once

#include "appliance/config/checks.h"

bool check_schedule(const struct check *check);
bool check_tier_policy(const struct check *check);
