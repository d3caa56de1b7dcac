/* The rules for shares. */
#pragma once

#include "appliance/config/checks.h"

bool check_share(const struct check *check);
