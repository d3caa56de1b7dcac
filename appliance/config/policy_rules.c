#include "appliance/config/policy_rules.h"

enum { KEEP_MAX = 1000 };

bool check_schedule(const struct check *check)
{
    const char *share = row_text(check->row, "share");

    return check_plain_name(check, "schedule", "name", PLAIN_NAME_MAX) &&
           (!*share || check_listed(check, "share", "shares", "share", share)) &&
           check_range(check, "every", 1, YEAR_SECONDS, "from a second to a year") &&
           check_range(check, "offset", 0, row_number(check->row, "every") - 1, "shorter than the period") &&
           check_range(check, "keep", 1, KEEP_MAX, "from 1 to 1000");
}

bool check_tier_policy(const struct check *check)
{
    return check_listed(check, "share", "shares", "share", row_text(check->row, "share")) &&
           check_range(check, "every", 1, YEAR_SECONDS, "from a second to a year") &&
           check_range(check, "above", 0, 99, "a percentage from 0 to 99");
}
