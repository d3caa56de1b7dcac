/* The rules for the Active Directory domain. */
#pragma once

#include "appliance/config/checks.h"

bool check_domain(const struct check *check);
