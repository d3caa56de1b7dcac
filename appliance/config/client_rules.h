/* The rules for what is said of single clients: export rules, and blocks. */
#pragma once

#include "appliance/config/checks.h"

bool check_export_rule(const struct check *check);
bool check_block(const struct check *check);
