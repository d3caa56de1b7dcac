/* The rules for the Active Directory domain. */
#pragma once

#include "appliance/config/checks.h"

/* Each trusted domain has one range of ids. They lie above the joined domain's, unless that was told to take
 * more than usual. */
enum {
    TRUST_MAX = 29,
    TRUST_IDS = 5000000,
    TRUST_ID_LOWEST = 2000000000,
    TRUST_ID_HIGHEST = TRUST_ID_LOWEST + TRUST_MAX * TRUST_IDS - 1,
};

bool check_domain(const struct check *check);

/* When the computer's password is next to change; 0 for never. */
int64_t domain_password_expiry(const json_t *domain);

/* Whether a change is due, or has begun and must be finished. */
bool domain_password_is_due(const json_t *domain, int64_t now);
